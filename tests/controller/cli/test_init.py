import json
import os

from drivers.shipped import shipped_dir

UNIT = "deploy/systemd/beamctl.service"


def test_init_writes_files_that_are_ready_to_use(tmp_path, beamctl):
    beamctl("init", "new/lab", cwd=tmp_path)
    lab = tmp_path / "new/lab"
    assert (lab / UNIT).read_bytes() == (shipped_dir("deploy").parent / UNIT).read_bytes()
    assert os.access(lab / "deploy/install.sh", os.X_OK)
    assert not list(lab.rglob("__pycache__"))
    beamctl("check-config", "--config", lab / "config/beamctl.yaml")


def test_only_force_replaces_an_edited_file(tmp_path, beamctl):
    def init(*options):
        return json.loads(beamctl("init", "--json", *options, cwd=tmp_path).stdout)

    count = len(init()["written"])
    (tmp_path / UNIT).write_text("mine")
    (tmp_path / "deploy/install.sh").unlink()

    again = init()
    assert (again["written"], again["kept"], len(again["unchanged"])) == (
        ["deploy/install.sh"],
        [UNIT],
        count - 2,
    )
    assert "--force" in beamctl("init", cwd=tmp_path).stdout
    assert (tmp_path / UNIT).read_text() == "mine"

    assert init("--force")["written"] == [UNIT]
    assert "[Service]" in (tmp_path / UNIT).read_text()


def test_a_file_in_place_of_a_folder_is_named(tmp_path, beamctl):
    (tmp_path / "config").write_text("mine")
    assert f"cannot write {tmp_path / 'config'}" in beamctl("init", tmp_path, "--force", code=2).stderr
    assert "is a file" in beamctl("init", tmp_path / "config", code=2).stderr
    assert (tmp_path / "config").read_text() == "mine"
