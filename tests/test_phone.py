"""Phones. adb and adbd run only inside tests/support/phone-rig, where tests/phones does the real work."""

import os
import re
import subprocess
import sys

import pytest
from support.commands import ROOT

from gaitway.core.errors import RigError
from gaitway.firmware_bridge.phone import pick_phone

HEAD = "* daemon started successfully\nList of devices attached\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("R58M1  unauthorized usb:1-1 transport_id:1", "not authorised"),
        ("R58M1  no permissions (user in plugdev group); see [http://example.com] usb:1-1", "udev"),
        ("R58M1  recovery usb:1-1", "recovery"),
    ],
)
def test_a_phone_that_is_not_ready(line, message):
    with pytest.raises(RigError, match=message):
        pick_phone(f"{HEAD}{line}\n\n", None)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in phones need Linux namespaces")
def test_on_the_stand_in_phones(trained):
    command = [ROOT / "tests/support/phone-rig", sys.executable, "-m", "pytest", "-q", "tests/phones/inside_rig.py"]
    environment = os.environ | {"GAITWAY_PHONE_RIG_RUN": str(trained)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.fullmatch(r"\d+ passed(, \d+ warnings?)? in .*", done.stdout.splitlines()[-1])  # none is skipped
