"""A run folder as a state machine: seeded sequences of commands, damage and interruptions, against its rules."""

import hashlib
import json
import random
import shutil
from contextlib import nullcontext

import pytest
from support.commands import ROOT, WAVE_FLAGS, gaitway, passing_files, report_of, snapshot
from support.faults import Killed, disk_full, killed
from support.models import save_windows, waves

STEPS = 22
IMPORTS = [ROOT / "tests/models/residual_gap.tflite", ROOT / "benchmarks/models/ref_tiny.tflite"]
REPORTS = ("report.json", "report.md", "report.html", "junit.xml")
IRREPLACEABLE = ("model.safetensors", "test.npz", "compile.json", "stamps.json")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Two sets of data, two quick boards, and a run whose files can stray into another."""
    root = tmp_path_factory.mktemp("world")
    for people in (4, 5):
        save_windows(root / f"{people}.npz", waves(people=people, in_phase=True))
    (root / "desk.toml").write_text('extends = "host"\n')
    flags = "--board", "host", "--limit", "3", "--seed", "9", "--test-subjects", "2"
    assert gaitway("deploy", "--data", root / "4.npz", *WAVE_FLAGS, *flags, "--out", root / "other").status == 0
    return root


def model_files(folder):
    """All that a verdict rests on."""
    files = {path.as_posix(): data for path, data in snapshot(folder).items()}
    apart = (*REPORTS, "stamps.json", "candidate/", "compare.", ".partial-", "previous/", ".before/")
    return {name: data for name, data in files.items() if not name.startswith(apart)}


class Machine:
    def __init__(self, seed, world, folder):
        self.random, self.world, self.folder = random.Random(seed), world, folder
        self.imported = seed % 3 == 2
        self.verdicts = {}  # for each passing file, the model's files when it was written
        self.damage = None  # a file's name, its bytes before, and its bytes now
        self.board = None  # the one that the folder is known to be compiled for

    def command(self):
        """The arguments, and the board that they name."""
        pick, folder = self.random.choice, self.folder
        board = pick(["host", self.world / "desk.toml"])
        budget = pick([(), (), ("--max-flash", "1"), ("--baseline", folder / "report.json")])
        if budget[:1] == ("--baseline",):
            budget += ("--latency-tolerance", "1e6", "--memory-tolerance", "0")
        hop, quick = pick([(), ("--stream-hop", "8")]), ("--limit", "3", *budget)
        data = "--data", self.world / pick(["4.npz", "5.npz"]), *WAVE_FLAGS, "--seed", pick("01")
        commands = [
            ("bench", folder, *quick),
            ("bench", folder, *hop, *quick),
            ("bench", folder, "--board", board, *quick),
            ("compile", folder, "--board", board, *hop, "--name", pick(["model", "walk"])),
            ("export", folder, "--format", "cmake", "--out", folder.with_name("export")),
        ]
        if self.imported:
            return pick([*commands, ("bench", pick(IMPORTS), "--board", board, "--out", folder, *quick)])
        return pick([*commands, ("train", *data, "--out", folder), self.deploy(data, board, quick)])

    def deploy(self, data, board, more=()):
        return "deploy", *data, "--board", board, "--out", self.folder, *more

    def start(self):
        data = "--data", self.world / "5.npz", *WAVE_FLAGS
        importing = "bench", IMPORTS[0], "--board", "host", "--out", self.folder
        outcome = gaitway(*(importing if self.imported else self.deploy(data, "host")), "--limit", "3")
        assert outcome.status == 0, outcome.err
        self.board = "host"
        self.check_verdict()

    def harm(self):
        names = [*model_files(self.folder), *REPORTS, "stamps.json"]
        name = self.random.choice([name for name in names if (self.folder / name).exists()])
        before, stray = (self.folder / name).read_bytes(), self.world / "other" / name
        ways = [
            None,
            before[: len(before) // 2],
            before + b"/* mine */",
            stray.read_bytes() if stray.exists() else None,
        ]
        now = self.random.choice([way for way in ways if way != before])
        (self.folder / name).unlink() if now is None else (self.folder / name).write_bytes(now)
        self.damage = name, before, now

    def mend(self):
        name, before, now = self.damage
        if name in IRREPLACEABLE and (not (self.folder / name).exists() or (self.folder / name).read_bytes() == now):
            (self.folder / name).write_bytes(before)
        elif now is not None and (self.folder / name).exists() and (self.folder / name).read_bytes() == now:
            (self.folder / name).unlink()
        self.damage = None

    def run(self):
        arguments, before = self.command(), snapshot(self.folder)
        trouble = None if self.damage else self.random.choice([None, None, killed, disk_full])
        try:
            with trouble(self.folder, self.random.randrange(24)) if trouble else nullcontext():
                outcome = gaitway(*arguments)
        except Killed:
            outcome = None
        print(*arguments, trouble, self.damage and self.damage[0], outcome and (outcome.status, outcome.err[-300:]))
        if self.damage:
            self.check_damage(arguments, outcome)
        if outcome:
            self.check_outcome(arguments, outcome, before)
        if "--board" in arguments:
            named = str(arguments[arguments.index("--board") + 1])
            self.board = ("host" if named == "host" else "desk") if outcome and outcome.status == 0 else None
        self.check_verdict()

    def check_damage(self, arguments, outcome):
        name, _, now = self.damage
        if now is not None:
            assert now in snapshot(self.folder).values(), "the user's bytes are lost"
        needed = name in IRREPLACEABLE or (now is not None and name not in REPORTS)
        if needed and arguments[:2] in (("bench", self.folder), ("export", self.folder)):
            assert outcome.status == 2
        if outcome.status in (0, 1) and now is None:
            self.damage = None if (self.folder / name).exists() else self.damage

    def check_outcome(self, arguments, outcome, before):
        assert outcome.status in (0, 1, 2), outcome.err
        has_baseline, judges = "--baseline" in arguments, arguments[0] in ("bench", "deploy")
        assert outcome.status != 1 or has_baseline or "--max-flash" in arguments
        assert outcome.status != 0 or "--max-flash" not in arguments
        if outcome.status == 1 and has_baseline:
            now = snapshot(self.folder)
            assert {path: now[path] for path in before if path.parts[0] != "candidate"}.items() <= before.items()
        elif judges and outcome.status == 0:
            assert passing_files(self.folder) == list(REPORTS)
            assert "--board" in arguments or self.board in (None, report_of(self.folder)["board"]["name"])
            assert self.imported or report_of(self.folder)["accuracy"]["origin"] == "test.npz"
        elif judges and not has_baseline:
            assert set(passing_files(self.folder)) <= {self.damage and self.damage[0]}

    def check_verdict(self):
        """Damage that the last command had no reason to see is not Gaitway's doing."""
        files = model_files(self.folder)
        files.pop(self.damage and self.damage[0], None)
        for name in set(passing_files(self.folder)) - {self.damage and self.damage[0]}:
            status = (self.folder / name).stat()
            described = self.verdicts.setdefault((name, status.st_ino, status.st_mtime_ns), files)
            assert files.items() <= described.items(), f"{name} has outlived its files"
            if name == "report.json":
                self.check_report(files)

    def check_report(self, files):
        report = report_of(self.folder)
        for name, content in report["reproduce"]["sha256"].items():
            assert name not in files or hashlib.sha256(files[name]).hexdigest() == content
        if "compile.json" in files:
            record = json.loads(files["compile.json"])
            assert record["choices"]["board"]["name"] == report["board"]["name"]
            assert record["summary"]["hash"] == report["reproduce"]["model_hash"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_breaks_the_rules(seed, world, tmp_path):
    machine = Machine(seed, world, tmp_path / "run")
    machine.start()
    for _ in range(STEPS):
        if machine.damage:
            machine.mend()
        elif machine.random.random() < 0.35:
            machine.harm()
        machine.run()
    if machine.damage:
        machine.mend()
    machine.start()  # whatever happened, the folder can be used again
    shutil.rmtree(machine.folder)
