"""The real adb against the real adbd. test_phone.py starts this inside the rig."""

import os
import re
import select
import shutil
import socket
import subprocess
import urllib.request
from types import SimpleNamespace

import pytest
from support.commands import gaitway, report_of
from support.phone_app import gaitway_phone, until
from support.relay import after, hang_up, relay

if "GAITWAY_PHONE_RIG_RUN" not in os.environ:
    raise RuntimeError("this file starts adb, so it runs only inside the phone rig")

FIRST, SECOND = "127.0.0.1:6001", "127.0.0.1:6002"


def adb(*arguments):
    return subprocess.run(["adb", *arguments], capture_output=True, text=True, timeout=60).stdout


def attach(serial):
    adb("connect", serial)
    adb("-s", serial, "wait-for-device")
    return serial


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(os.environ["GAITWAY_PHONE_RIG_RUN"], tmp_path_factory.mktemp("phone") / "run")


@pytest.fixture(autouse=True)
def no_phones():
    adb("disconnect")


def bench(folder, *options):
    return gaitway("bench", folder, "--board", "android", *options)


def test_no_phone(folder):
    outcome = bench(folder)
    assert (outcome.status, "No phone" in outcome.err) == (3, True), outcome.err


def test_one_phone_gives_what_the_emulated_m4_gives(folder):
    assert gaitway("bench", folder, "--board", "mps2-an386", "--link", "semihosting", "--limit", "70").status == 0
    expected = report_of(folder)["accuracy"]
    attach(FIRST)
    outcome = bench(folder, "--limit", "70")
    assert outcome.status == 0, outcome.err
    report = report_of(folder)
    assert (report["accuracy"], report["model"]["kernels"]) == (expected, "neon")
    assert (report["board"]["kind"], report["latency"]["ms"], report["device"]["peak_memory_bytes"]) == (
        "emulated",
        None,
        None,
    )
    assert (report["device"]["model"], report["device"]["dot_product"]) == ("Emulated phone", True)
    assert adb("shell", "ls /data/local/tmp; echo listed") == "listed\n"


def test_several_phones(folder):
    attach(FIRST), attach(SECOND)
    outcome = bench(folder)
    assert (outcome.status, FIRST in outcome.err, SECOND in outcome.err) == (3, True, True)
    assert bench(folder, "--port", SECOND, "--limit", "7").status == 0


def test_unplugged_in_mid_run_then_offline(folder):
    with socket.create_connection(("127.0.0.1", 6001)) as phone:
        read = lambda: phone.recv(1 << 16) if select.select([phone], [], [], 0.02)[0] else b""  # noqa: E731
        enough = (folder / "firmware.elf").stat().st_size + 30_000
        with relay(SimpleNamespace(write=phone.sendall, read=read), to_device=after(enough, hang_up)) as port:
            serial = attach(f"127.0.0.1:{port}")
            outcome = bench(folder)
    assert (outcome.status, "unplugged" in outcome.err, report_of(folder)["passed"]) == (3, True, False), outcome.err
    assert "is offline" in bench(folder, "--port", serial).err
    assert adb("-s", attach(SECOND), "shell", "ls /data/local/tmp; echo listed") == "listed\n"


def test_the_app_reaches_a_phone_that_is_plugged_in_later(tmp_path):
    """A stand-in shares the computer's loopback, so it finds the server's port taken and must use the next."""
    with gaitway_phone(tmp_path / "run", tmp_path / "logs", port=8300, no_adb=False):
        attach(FIRST)
        port = until(lambda: re.search(r"tcp:(\d+) tcp:8300", adb("-s", FIRST, "reverse", "--list")))[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/") as page:
            assert (port, b"<title>Gaitway" in page.read()) == ("8301", True)
    assert "tcp" not in adb("-s", FIRST, "reverse", "--list")
