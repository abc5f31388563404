"""How a report tells its figures: the verdict line, the three answers, and no more digits than are deserved."""

import contextlib
import io
import json
import re
import tarfile
from xml.etree import ElementTree

import numpy as np
import pytest
from support.commands import ROOT

from gaitway.deploy.compare import tables
from gaitway.deploy.report import scores, verdict_line
from gaitway.deploy.report.assemble import failure_report
from gaitway.deploy.report.checks import limit_rows, verdict
from gaitway.deploy.report.next_steps import next_steps
from gaitway.deploy.report.terminal import print_report
from gaitway.deploy.report.words import percent, with_interval
from gaitway.deploy.report.write import report_files
from gaitway.profiles.board import load_board
from gaitway.profiles.budget import Budget, Check

CLASSES, PEOPLE = ["walk", "run", "rest"], ["ann", "bo", "cy", "di"]
FLOOR = Budget(min_accuracy=0.5)


def stored(release):
    with tarfile.open(ROOT / "tests/releases" / release / "runs.tar.xz") as archive:
        return {each.name: archive.extractfile(each).read() for each in archive if each.name.endswith("/report.json")}


OLD = {f"{release}{name[1:]}": text for release in ("0.1.0", "16db963") for name, text in stored(release).items()}


def made(wrong=lambda person, label: 0, budget=FLOOR, classes=CLASSES, tested=3, training=None, **accuracy):
    """A report of 40 windows for each person and tested class. `wrong` counts those mistaken for the next class."""
    report = json.loads(OLD["16db963/trained/report.json"])
    cases = [(person, label, at) for person in PEOPLE for label in range(tested) for at in range(40)]
    people, labels, _ = map(np.array, zip(*cases, strict=True))
    answers = np.array([(label + (at < wrong(person, label))) % tested for person, label, at in cases])
    headline = scores.headline(labels, answers)
    report["accuracy"] = {
        **{"origin": "test.npz", "windows": 5, "mismatched_windows": 0, "scored": len(cases)},
        **{"holds_for": "new people", "device": headline, "float": headline},
        **scores.details(labels, answers, classes, people),
        **accuracy,
    }
    report["model"]["classes"], report["robustness"], report["detector"]["recordings"] = classes, None, None
    report["training"] |= {"warnings": [], **(training or {})}
    return judged(report, budget)


def judged(report, budget=FLOOR):
    events = report["events"]["total"] is not None
    report |= verdict(limit_rows(load_board("microbit"), budget, report), events)
    return report | {"next_steps": next_steps(report)}


def forms(report):
    """The terminal, Markdown, HTML and JUnit, each on one line."""
    files = report_files(report)
    texts = (
        terminal(report),
        files["report.md"],
        re.sub("</?span>", "", files["report.html"]),
        files["junit.xml"].decode(),
    )
    return [" ".join(text.split()) for text in texts]


def terminal(report):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        print_report(report)
    return out.getvalue()


def steps(report):
    return " ".join(report["next_steps"])


def minutes(each=5.0, **others):
    return {"minutes": {person: dict.fromkeys(CLASSES, each) for person in PEOPLE} | others}


def test_every_form_opens_with_the_verdict_and_the_answers():
    report = made(lambda person, label: 4)
    low, high = report["accuracy"]["interval"]
    line = (
        f"PASSED on microbit (cortex-m0, emulated): 90% accuracy (95% interval {low:.0%} to {high:.0%}) for new people"
    )
    *pages, junit = forms(report)
    for page in pages:
        places = [
            page.index(text) for text in (line, "Does it work?", "Does it fit?", "What should I do next?", "Recall")
        ]
        assert places == sorted(places)
    assert all(page.index("Recall") < page.index("<details>") < page.index("Kernel") for page in pages[1:])
    assert ElementTree.fromstring(junit).find(".//property[@name='verdict']").get("value") == line
    lines = terminal(report).splitlines()
    assert (lines[0], lines[-1], len(lines) < 45, verdict_line.tone(report)) == (line, line, True, "passed")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"holds_for": "these people"}, "only for the people it was trained on, not for new people"),
        ({"holds_for": "unknown"}, "may not hold for new people"),
        ({"tested": 2}, "but the class rest is untested"),
        ({"budget": Budget()}, "but accuracy was not checked against a minimum"),
    ],
)
def test_a_doubt_is_in_the_verdict_line_and_is_not_green(changes, words):
    report = made(**changes)
    assert (report["passed"], verdict_line.tone(report), words in verdict_line.title(report)) == (True, "partly", True)
    assert all(words in text for text in forms(report))


def test_an_untested_class_is_never_at_zero():
    report = made(tested=2)
    assert all(re.search(r"rest( \| | |</td><td>)untested", text) for text in forms(report)[:3])
    assert not any(re.search(r"rest( \| | |</td><td>)0%", text) for text in forms(report))
    assert report["next_steps"][0].startswith("Record rest for more people.")


def test_stand_ins_are_not_shown_as_people():
    split = {"train": ["eve", "lent"], "validation": [], "test": PEOPLE, "method": "by person", "leak": None}
    lent = made(tested=2, training={"split": split, **minutes(lent={"rest": 4.0})})
    assert not any(re.search(r"\blent\b", text) for text in forms(lent))
    alone = made(holds_for="these people", training={"split": split | {"leak": "One person."}})
    alone["accuracy"]["by_person"] = [alone["accuracy"]["by_person"][0] | {"person": "test"}]
    assert not any("Person" in text or "1 person" in text for text in forms(alone))


def test_with_folds_the_device_proves_only_the_code():
    report = made(folds=4, training={"folds": [[person] for person in PEOPLE]})
    for text in forms(report)[:3]:
        assert "never saw that person (4 folds). The final model was then trained on everyone" in text
        assert "That verifies the code, not the accuracy" in text


def test_windows_that_were_learnt_from_are_named():
    assert "12 windows that the model was trained on" in terminal(made(learnt=12))
    report = made()
    report["accuracy"] = {"origin": "a.npz", "windows": 5, "mismatched_windows": 0, "learnt": 99, **scores.unknown()}
    report = judged(report, Budget())
    assert all(
        "nothing was scored, because the model was trained on the given windows" in text for text in forms(report)
    )
    assert "was not trained on" in steps(report)


def test_a_default_check_says_how_to_waive_it():
    report = made(lambda person, label: 40 * (label == 2), Budget())
    assert all("--min-accuracy 0." in text for text in forms(report))
    assert report["next_steps"][0].startswith("Record more of rest, which the model never finds.")
    assert terminal(report).splitlines()[-1].startswith("FAILED")
    assert not any("waive" in text for text in forms(made(budget=Budget(max_flash=100))))


def test_a_model_that_guesses_gets_no_advice_on_its_confusions():
    report = made(lambda person, label: 27, Budget())
    assert [step.split(" with ")[0] for step in report["next_steps"]] == ["Check the labels"]


def test_the_comparison_stands_side_by_side():
    report = made()
    changes = [
        ("Accuracy", 0.9, 0.91, "within chance"),
        ("Accuracy on the old recordings", 0.924, 0.916, "worse"),
        ("Accuracy on the new recordings", 0.6, 0.88, "better"),
    ]
    rows = [{"name": n, "each": 0.01, "before": a, "after": b, "chance": 0.005, "verdict": v} for n, a, b, v in changes]
    report["comparison"] = {"against": "last", "paired": True, "changes": rows}
    for text in forms(judged(report))[:3]:
        assert re.search(r"old recordings\D+92.4%\D+91.6%.{,30}worse.*new recordings\D+60%\D+88%.{,30}better", text)
        assert "to 91%, which is within chance" in text
    assert "significantly worse in accuracy on the old recordings" in next_steps(report)[0]


def test_confused_classes_are_named_with_how_often():
    assert "run is mistaken for rest (48 of 160 windows, 30%)." in steps(made(lambda person, label: 12 * (label == 1)))
    assert "mistaken for" not in steps(made(lambda person, label: 1))


def test_who_lacks_a_class_and_which_class_is_scarce():
    training = minutes(**{person: {"walk": 5.0, "run": 5.0} for person in ("bo", "cy")})
    assert "people bo and cy lack rest." in steps(made(training=training))
    training = minutes(**{person: {"walk": 5.0, "run": 5.0, "rest": 0.1} for person in PEOPLE})
    assert "Record more of rest (24 seconds). The median class has 20 minutes." in steps(made(training=training))
    assert not re.search("lack|more of", steps(made(training=minutes())))


def test_people_or_minutes_goes_by_the_evidence():
    differing = steps(made(lambda person, label: 20 * (person == "cy"), training=minutes(0.5)))
    assert "more people rather than more minutes. The accuracy runs from 50% (person cy) to 100%" in differing
    assert "more minutes of each person" in steps(made(lambda person, label: 6, training=minutes(0.5)))
    assert "to narrow the interval. With 4 test people" in steps(made(lambda person, label: 6, training=minutes(5)))
    assert "Record" not in steps(made(training=minutes(5)))


def test_a_missed_budget_comes_first():
    report = made(lambda person, label: 6, Budget(max_ram=10))
    largest = max(report["layers"], key=lambda layer: layer["ram_bytes"])["name"]
    assert re.fullmatch(rf"To cut the RAM, .*`gaitway fit`.* is {re.escape(largest)}\.", report["next_steps"][0])
    assert "Does it fit? No. Outside the limit: Model RAM." in terminal(report)


def test_an_event_model_is_told_by_its_events():
    report = made()
    tally = {"total": 20, "found": 15, "recall": 0.75, "false": 3, "hours": 0.5, "false_per_hour": 6.0, "unknown": 0}
    tally |= {"false_per_hour_interval": [1.237, 17.53], "delay_s": 1.0, "max_delay_s": 2.0}
    by_class = {"walk": tally, "run": tally | {"total": 0, "found": 0, "recall": None}}
    report["events"] = tally | {"recall_interval": [0.5, 0.9], "by_class": by_class, "by_person": {"ann": tally}}
    report = judged(report, Budget(max_false_per_hour=2))
    words = "75% of events found (95% interval 50% to 90%) and 6 false triggers an hour (95% interval 1.2 to 18)"
    assert all(f"{words} for new people, and the class run is untested" in text for text in forms(report))
    assert report["next_steps"][0].startswith("To cut the false triggers")
    assert "Confirming 2 an hour takes 1.5 hours of recordings." in steps(report)


def test_names_stay_text_in_the_answers():
    report = made(lambda person, label: 12, classes=["<b>[red]", "a|*b*", "\x1b[2J<i>"], tested=2)
    text, markdown, page, junit = forms(report)
    assert ("<b>[red] is taken" in text or "for <b>[red]" in text, "\x1b" in text) == (True, False)
    assert not re.search(r"<[bi]>(?!</i>)", markdown + page + junit) and r"a\|\*b\*" in markdown
    assert "[2J<i> is untested" in ElementTree.fromstring(junit).find(".//system-out").text


def test_a_comparison_of_boards_gives_the_interval_and_for_whom():
    row = made(lambda person, label: 4, holds_for="these people") | {"run": "a", "fits": True, "real_time": None}
    row |= {"streaming": None}
    score = with_interval(0.9, row["accuracy"]["interval"])
    assert f"{score} only for the people it was trained on" in " ".join(tables.notes([row]))
    cells = tables.matrix({"runs": [{"run": "a"}], "boards": [row]})[1]
    assert cells[:2] == [["(int8 accuracy)", score], ["(it holds for)", "these people"]]


@pytest.mark.parametrize("name", OLD)
def test_reports_of_earlier_releases_still_render(name):
    report = json.loads(OLD[name])
    assert all("PASSED on " in text and "95% interval " not in verdict_line.title(report) for text in forms(report))
    assert all(step.endswith(".") for step in next_steps(report))


def test_a_failure_of_the_rig_has_no_steps():
    report = failure_report(load_board("microbit"), "No device.")
    assert (report["next_steps"], verdict_line.title(report)) == ([], "FAILED on microbit (cortex-m0, emulated)")


def test_digits_follow_the_interval():
    assert with_interval(0.8908, [0.68, 0.971]) == "89% (95% interval 68% to 97%)"
    assert with_interval(0.9752, [0.969, 0.981]) == "97.5% (95% interval 96.9% to 98.1%)"
    assert [percent(share) for share in (0, 0.004, 0.996, 1)] == ["0%", "<1%", ">99%", "100%"]
    assert not any(re.search(r"\d\.\d+%", text) for text in forms(made(lambda person, label: 7 * label))[:2])


@pytest.mark.parametrize(
    ("value", "limit", "unit", "words"),
    [
        (0.8512, 0.9, "accuracy", "85%, which is 5 points under it of 90%"),
        (0.8972, 0.9, "accuracy", "89.7%, which is 0.3 points under it of 90%"),
        (0.89996, 0.9, "accuracy", "89.996%, which is 0.004 points under it of 90%"),
        (0.5, 0.905, "accuracy", "50%, which is 40.5 points under it of 90.5%"),
        (0.8, 0.87813, "accuracy", "80%, which is 8 points under it of 88%"),
        (9.0004, 9, "ms", "9.0004 ms, which is 0.0004 ms over it of 9 ms"),
        (1234.5, 12.25, "ms", "1,234 ms, which is 1,222 ms over it of 12.25 ms"),
        (9.271, 2, "an hour", "9.3 an hour, which is 7.3 an hour over it of 2 an hour"),
    ],
)
def test_a_failure_never_reads_as_its_limit(value, limit, unit, words):
    assert Check("It", value, limit, unit, "it").failure == f"It is {words}."
