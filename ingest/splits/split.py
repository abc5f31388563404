"""Who is trained on, who is used to choose settings, and who gives the final figure."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...core.errors import InputError
from ..dataset import NOBODY, UNLABELLED, Dataset, Recording, Stream
from ..names import value_key

EVERY = 4  # of the people, one in this many is held out
MOST_SINGLE_FOLDS = 5  # up to so many people get a fold each, and more share EVERY folds
BY_PERSON = "by person"
LENT = "lent"  # stands in for a test person's recordings of a class that nobody else recorded
HoldsFor = Literal["new people", "these people", "unknown"]


@dataclass(frozen=True)
class Split:
    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]
    method: str = BY_PERSON
    leak: str | None = None  # why its test figure may not hold for new people
    holds_for: HoldsFor = "new people"


def split_people(dataset: Dataset, test: Sequence[str] = (), validation: Sequence[str] = ()) -> Split:
    """Unless named, test people are the data set's own or every fourth, and every fourth of the rest validates.

    No seed moves them. People without any label are trained on. Rows without a person might be anyone's, so they are
    in no part. Whoever is needed to train some class is passed over.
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
    usual = [p for p in dataset.test_subjects if p in everyone] or [*free[::-EVERY], *quiet[1:][::-EVERY]]
    test = test or _spared(dataset, usual, free[::-1], validation) or usual
    if both := [person for person in validation if person in test]:
        raise InputError(f"Person {both[0]} is named for both validation and testing. Keep the two apart.")
    rest = [person for person in everyone if person not in test]
    usual = [p for group in (main, quiet) for p in [p for p in rest if p in group][1::EVERY]]
    validation = validation or _spared(dataset, usual, [p for p in rest if p in main][1:], test)
    train = tuple(person for person in rest if person not in validation)
    if not main.intersection(train):
        raise InputError("Nobody is left to train on. Hold out fewer people.")
    return Split(train, tuple(p for p in rest if p in validation), tuple(p for p in everyone if p in test))


def _spared(dataset: Dataset, usual: Sequence[str], others: Sequence[str], held_out: Sequence[str]) -> list[str]:
    """As many people as the usual ones, with others in place of those whom training cannot do without."""
    recorders, chosen = _needed_classes(dataset).values(), list[str]()
    for person in dict.fromkeys([*usual, *others]):
        away = {*held_out, *chosen}
        if len(chosen) < len(usual) and not any(people - away == {person} for people in recorders):
            chosen.append(person)
    return chosen


def _needed_classes(dataset: Dataset) -> dict[int, set[str]]:
    """Who recorded each class that the model has yet to learn. Every event is needed, since its trigger is tuned."""
    learnt = () if dataset.events else dataset.inherited
    return {
        label: people - {NOBODY} for label, people in dataset.recorders.items() if dataset.classes[label] not in learnt
    }


def untrained_classes(dataset: Dataset, trained: Collection[str]) -> list[int]:
    """The classes that somebody recorded, but none of the people who are trained on."""
    return sorted(label for label, people in _needed_classes(dataset).items() if people and people.isdisjoint(trained))


def with_every_class(dataset: Dataset, split: Split) -> tuple[Dataset, Split]:
    """A class that only test people recorded is trained on all the same, and so stays untested."""
    if not (lacking := set(untrained_classes(dataset, split.train + split.validation))):
        return dataset, split
    holders = [
        s for s in dataset.streams if s.subject in split.test and lacking.intersection(r.label for r in s.ranges)
    ]
    if dataset.events:  # an event model trains on whole streams
        sessions = {stream.session for stream in holders}
        dataset = dataset.with_subjects(lambda each: LENT if each.session in sessions else each.subject)
    else:
        recordings = tuple(replace(r, subject=LENT) if r.label in lacking else r for r in dataset.recordings)
        scored = {label: label for label in range(len(dataset.classes)) if label not in lacking}
        lent = set(map(id, holders))
        streams = (stream.relabel(scored) if id(stream) in lent else stream for stream in dataset.streams)
        dataset = replace(dataset, recordings=recordings, streams=tuple(s for s in streams if s.ranges))
    scorable = dataset.scorable_subjects
    return dataset, replace(split, train=(*split.train, LENT), test=tuple(p for p in split.test if p in scorable))


def trained_people(dataset: Dataset, split: Split) -> list[str]:
    """Those whom a model learns from, by their own names. Its detector learns from the validation people too."""
    return [person for person in dataset.people if split.leak or person in split.train + split.validation]


def trained_samples(dataset: Dataset, split: Split) -> list[np.ndarray]:
    """The same people's recordings."""
    whole: Sequence[Recording | Stream] = dataset.streams if dataset.events else dataset.recordings
    return [each.samples for each in whole if each.subject in split.train + split.validation]


def dealt(dataset: Dataset, people: Sequence[str]) -> list[tuple[str, ...]]:
    """The test people of each fold. They share folds only if no class then has all its people in one."""
    shared = [tuple(people[fold::EVERY]) for fold in range(EVERY)]
    apart = not any(len(own) > 1 and own <= set(fold) for own in dataset.recorders.values() for fold in shared)
    return shared if apart and len(people) > MOST_SINGLE_FOLDS else [(person,) for person in people]


def folds(dataset: Dataset, split: Split, count: int) -> list[Split]:
    """Splits in which everyone but the test people validates once. Fewer than `count`, if there are too few people."""
    rest = [person for person in dataset.subjects if person in split.train + split.validation]
    scorable = dataset.scorable_subjects
    people = [person for person in rest if person in scorable]
    parts = [tuple(people[fold::count]) for fold in range(min(count, len(people)))] if len(people) > 1 else []
    return [replace(split, train=tuple(p for p in rest if p not in part), validation=part) for part in parts]
