"""No command replaces a file of another kind, or one that it reads, or loses the measurements in one."""

import pytest

SIM = ("--device", "sim,beams=8")


@pytest.mark.parametrize(
    ("command", "option", "name"),
    [("sweep", "--out", "notes.csv"), ("align", "--trace", "rig.yaml"), ("align", "--plot", "photo.png")],
)
def test_a_file_of_another_kind_is_refused(here, beamctl, command, option, name):
    (here / name).write_text("mine")
    assert "give another name" in beamctl(command, *SIM, option, name, code=2).stderr
    assert [file.read_text() for file in here.iterdir()] == ["mine"]


def test_sweeps_are_kept_when_displaced_and_refused_as_the_output_of_their_reader(here, beamctl):
    beamctl("sweep", *SIM, "--repeat", 3, "--out", "a.csv")
    good = (here / "a.csv").read_text()
    (here / "link.csv").symlink_to("a.csv")
    done = beamctl("sweep", "--device", "replay:link.csv", "--out", "a.csv", code=2)
    assert "is read by this command" in done.stderr and (here / "a.csv").read_text() == good
    done = beamctl("sweep", "--device", "sim,sensitivity=0", "--out", "a.csv", code=1)
    assert "kept as 'a.old1.csv'" in done.stderr and (here / "a.old1.csv").read_text() == good


def test_an_error_shows_a_names_escapes_as_text(here, beamctl):
    stderr = beamctl("sweep", *SIM, "--out", "e\033]0;title\007/a.csv", code=2).stderr
    assert r"e\x1b]0;title\x07" in stderr and "\033" not in stderr
