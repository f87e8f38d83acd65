"""The compiled decision path and its source are one program."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import controller

RUNS = """
from controller import align
from controller.alignment import loop
from drivers import open_radio
print(loop.__file__.rpartition(".")[2])
for device in ("sim,beams=256,paths=5", "sim,beams=50,sensitivity=-70", "sim,beams=64,distance=300"):
    with open_radio(device) as radio:
        for trial in range(12):
            for policy in ("hba", "hba-adaptive", "sweep", "hoo", "uba", "ucb"):
                radio.start_trial(trial)
                result = align(radio, policy, [2.0, None][trial % 2], [None, None, -41][trial % 3], trial)
                print(result.probed_beams, result.beam, result.rss_db, result.sigma_db, result.confidence)
"""


def python(code, pure=False, cwd=None):
    environment = os.environ | {"BEAMCTL_PURE": str(int(pure))}
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment, cwd=cwd, capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture(scope="module")
def compiled():
    if reason := python("import controller.compiled as c; print(c.plain_python_reason() or '', end='')"):
        pytest.skip(f"the decision path is plain Python: {reason}")


def test_both_builds_give_the_same_results(compiled):
    (binary, *fast), (source, *plain) = (python(RUNS, pure).splitlines() for pure in (False, True))
    assert (binary, source) == ("so", "py")
    assert len(fast) == 216
    assert fast == plain


def test_a_stale_binary_cannot_hide_an_edit(compiled, tmp_path):
    shutil.copytree(Path(controller.__file__).parent, tmp_path / "controller")
    show = (
        "from controller import compiled; from controller.alignment import loop; "
        "print(loop._ABSURD_RISE_DB, compiled.plain_python_reason())"
    )
    assert python(show, cwd=tmp_path) == "72.0 None\n"
    source = tmp_path / "controller" / "alignment" / "loop.py"
    source.write_text(source.read_text().replace("72.0", "73.0"))
    assert python(show, cwd=tmp_path).startswith("73.0 sources changed")
    listing = tmp_path / "controller" / "compiled.py"
    listing.write_text(listing.read_text().replace('"controller.alignment.loop",', ""))
    assert python(show, cwd=tmp_path).startswith("73.0 sources changed")


def test_version_says_which_build_runs(compiled, beamctl):
    for pure, words in (("0", "compiled with mypyc"), ("1", "plain Python")):
        assert words in beamctl("--version", env=os.environ | {"BEAMCTL_PURE": pure}).stdout
