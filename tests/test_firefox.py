"""The main path of both pages, in Firefox. It has no emulated sensors, so the test sends their events itself."""

import time

import numpy as np
import pytest
from support.commands import report_of
from support.firefox import firefox
from support.phone_app import FEED, FLAT, QUICK, gaitway_label, gaitway_phone, pairing, until

ENTER = "\ue007"


@pytest.mark.slow
def test_from_takes_to_a_model_to_labels(tmp_path):
    logs, run, clock = tmp_path / "logs", tmp_path / "run", [0.0]

    def feed(hertz, seconds):
        times = clock[0] + np.arange(round(50 * seconds)) / 50
        swing = 3 * np.sin(2 * np.pi * hertz * times[:, None] + np.arange(6)) + np.random.normal(
            0, 0.1, (len(times), 6)
        )
        page.evaluate(FEED, np.column_stack([times, FLAT + swing]).tolist())
        clock[0] = times[-1] + 0.02

    with firefox() as page:
        with gaitway_phone(run, logs, train=QUICK) as url:
            page.open(url + pairing(), 360, 640)
            page.shows("#link", "Connected")
            page.evaluate("() => { person.value = 'Ann'; countdown.value = '0'; }")
            for number, (name, hertz) in enumerate((("sway", 1), ("shake", 4)), 1):
                page.evaluate("(name) => { label.value = name; }", name)
                page.click("#record-form .red")
                until(lambda hertz=hertz: feed(hertz, 0.02) or page.text("#stage-stop") == "Stop and save")
                feed(hertz, 8)
                page.click("#stage-stop")
                until(lambda number=number: page.text("#takes").count("On the computer") == number)
                time.sleep(1)  # the labelling page opens the first file, and names sort by the second of their start
            page.evaluate("() => { delete performance.now; }")  # the app times the new model by it
            page.click("#train-start")
            until(lambda: page.text("h1") == "Live" or "failed" in page.text("#train-status"), patience=300)
            page.shows("#tested-figure", f"{report_of(run)['accuracy']['device']['accuracy']:.0%} accuracy")
            page.shows("#probabilities", "sway")
            page.click("#start")
            until(lambda: feed(4, 0.2) or page.text("#activity") == "shake")

        with gaitway_label(logs, model=run, out=tmp_path / "ranges.csv") as url:
            page.open(url, 1200, 800)
            page.shows("#draft-lane", "sway")
            page.click("#draft-lane")
            page.type("2a")
            page.click("#label-lane", drag=40)
            page.type(f"c7{ENTER}")
            until(lambda: (tmp_path / "ranges.csv").exists() and ",sway,7" in (tmp_path / "ranges.csv").read_text())
            assert page.evaluate("() => Bokeh.index.roots.filter((plot) => plot.canvas_view).length") == 2
            page.click("#finish")
            page.shows("#ending-command", f"--from {run}")
        assert page.errors == []
