"""Types into real shells, set up with the lines that docs/installing.md gives."""

import os
import pty
import re
import select
import subprocess
import time
from pathlib import Path

import pytest

from tests.docs.pages import ROOT

INTERACTIVE = {"bash": ["--norc", "-i"], "zsh": ["-f", "-i"]}


def setup_line(shell):
    row = re.search(
        rf"^\| {shell} \|.*`(.*_BEAMCTL_COMPLETE.*)` \|$",
        (ROOT / "docs/installing.md").read_text(),
        re.MULTILINE,
    )
    return row[1].replace(r"\|", "|")


@pytest.fixture
def environment(tmp_path, beamctl_path):
    return {
        "PATH": f"{Path(beamctl_path).parent}:{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "TERM": "dumb",
    }


def read_until(terminal, text):
    screen, deadline = "", time.monotonic() + 90
    while text not in screen:
        assert time.monotonic() < deadline, f"no {text!r} in {screen!r}"
        if select.select([terminal], [], [], 1)[0]:
            screen += os.read(terminal, 4096).decode(errors="replace")


@pytest.mark.parametrize("shell", INTERACTIVE)
def test_tab_completes_a_command_an_option_and_a_policy(shell, need_program, environment, tmp_path):
    command = [need_program(shell), *INTERACTIVE[shell]]
    terminal, line = pty.openpty()
    process = subprocess.Popen(
        command, stdin=line, stdout=line, stderr=line, env=environment, cwd=tmp_path, start_new_session=True
    )
    try:
        compinit = "autoload -U compinit; compinit -u; bindkey -e; " if shell == "zsh" else ""
        os.write(terminal, f"{compinit}{setup_line(shell)}; echo $((6 * 7))ready\n".encode())
        read_until(terminal, "42ready")
        # Ctrl-A goes to the start of the line, so that the completed command is printed and not run.
        os.write(terminal, b"beamctl ali\t --pol\t hba-ad\t\x01printf '%s,' \n")
        read_until(terminal, "beamctl,align,--policy,hba-adaptive,")
    finally:
        process.kill()
        process.wait()
        os.close(terminal)
        os.close(line)


def test_fish_completes_a_command_and_a_policy(need_program, environment):
    script = f"{setup_line('fish')}; complete -C 'beamctl ali'; complete -C 'beamctl align --policy hba-ad'"
    output = subprocess.check_output(
        [need_program("fish"), "--no-config", "-c", script], env=environment, text=True
    )
    assert [line.split("\t")[0] for line in output.splitlines()] == ["align", "hba-adaptive"]
