"""Who is trained on, who is used to choose settings, and who gives the final figure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core.errors import InputError
from ..dataset import NOBODY, UNLABELLED, Dataset
from ..names import value_key

EVERY = 4  # of the people, one in this many is held out


@dataclass(frozen=True)
class Split:
    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]
    method: str = "by person"
    leak: str | None = None  # why its test figure flatters the model


def split_people(dataset: Dataset, test: Sequence[str] = (), validation: Sequence[str] = ()) -> Split:
    """Unless named, test people are the data set's own or every fourth, and every fourth of the rest validates.

    No seed moves them. People without any label are trained on. Rows without a person might be anyone's, so they are
    in no part.
    """
    everyone = [person for person in dataset.subjects if person != NOBODY]
    known = {value_key(person): person for person in everyone}
    for person in (*test, *validation):
        if value_key(person) not in known:
            choice = f"Choose from: {', '.join(everyone)}." if everyone else "Give people by a column or by --pattern."
            raise InputError(" ".join([f"{dataset.name} has no person '{person}'.", choice, *dataset.losses[:1]]))
    test, validation = ([known[value_key(person)] for person in people] for people in (test, validation))
    labelled = {recording.subject for recording in dataset.recordings if recording.label != UNLABELLED}
    # Those who recorded only background are dealt out apart, so that no part is left without events.
    main = dataset.event_subjects or labelled
    free, quiet = ([p for p in everyone if p in group and p not in validation] for group in (main, labelled - main))
    test = test or [p for p in dataset.test_subjects if p in everyone] or [*free[::-EVERY], *quiet[1:][::-EVERY]]
    if both := [person for person in validation if person in test]:
        raise InputError(f"Person {both[0]} is named for both validation and testing. Keep the two apart.")
    rest = [person for person in everyone if person not in test]
    validation = validation or [p for group in (main, quiet) for p in [p for p in rest if p in group][1::EVERY]]
    train = tuple(person for person in rest if person not in validation)
    if not main.intersection(train):
        raise InputError("Nobody is left to train on. Hold out fewer people.")
    return Split(train, tuple(p for p in rest if p in validation), tuple(p for p in everyone if p in test))


def folds(dataset: Dataset, split: Split, count: int) -> list[Split]:
    """Splits in which everyone but the test people validates once. Fewer than `count`, if there are too few people."""
    rest = [person for person in dataset.subjects if person in split.train + split.validation]
    scorable = dataset.scorable_subjects
    people = [person for person in rest if person in scorable]
    parts = [tuple(people[fold::count]) for fold in range(min(count, len(people)))] if len(people) > 1 else []
    return [replace(split, train=tuple(p for p in rest if p not in part), validation=part) for part in parts]
