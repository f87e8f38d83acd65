import json
import re
from pathlib import Path

import pytest

from controller.daemon.config import SYSTEM_CONFIG, HistoryConfig, LinkConfig, Settings, load_config, placed
from drivers import InputError
from drivers.limits import MAX_LINKS
from drivers.shipped import shipped_dir
from tests.controller.daemon.running import ROOT

MINIMAL = """\
links:
  roof:
    device: sim,beams=64
metrics:
  listen: 127.0.0.1:9860
control_socket: ./beamctl.sock     # relative paths start at this file
state_dir: ./state
"""
ROOF = "links:\n  roof:\n    device: sim\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "lab.yaml").write_text(text)
        return load_config(tmp_path / "lab.yaml")

    return write_and_load


def paths(config):
    return config.control_socket, config.state_dir


def test_relative_paths_start_at_the_file(load, tmp_path):
    config = load(MINIMAL)
    assert config.settings.links == {"roof": LinkConfig("sim,beams=64")}
    assert paths(config) == (tmp_path / "beamctl.sock", tmp_path / "state")


def test_default_places_follow_the_file(load, tmp_path):
    assert paths(load(ROOF)) == (tmp_path / "lab.sock", tmp_path / "lab-state")
    system = placed(SYSTEM_CONFIG, Settings({}))
    assert paths(system) == (Path("/run/beamctl/beamctl.sock"), Path("/var/lib/beamctl"))


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (ROOF + "    polcy: hba\n", 4, "did you mean 'policy'"),
        (ROOF + "statedir: x\n", 4, "did you mean 'state_dir'"),
        (ROOF + "  roof:\n    device: sim\n", 4, "duplicate"),
        (ROOF + "    policy: swep\n", 4, "did you mean 'sweep'"),
        (ROOF + "    policy: hba:ro1=2\n", 4, "did you mean 'rho1'"),
        (ROOF + "    interval_s: 0\n", 4, "above 0"),
        (ROOF + "    sigma_db: .nan\n", 4, "must be a number"),
        (ROOF + "    audit_interval_s: never\n", 4, "off"),
        (ROOF + "metrics:\n  listen: 127.0.0.1:99999\n", 5, "HOST:PORT"),
        (ROOF + 'state_dir: "a\\0b"\n', 4, "control character"),
        ("links:\n  roof:\n    device: sim,beems=4\n", 3, "did you mean 'beams'"),
        ("links:\n  roof:\n    device: replay:absent.csv\n", 3, "absent.csv"),
        ("links:\n  roof:\n    policy: hba\n", 2, "needs the key 'device'"),
        ('links:\n  "a\\nb":\n    device: sim\n', 2, "on one line"),
        ("links:\n", 1, "links is empty"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, text, line, words):
    with pytest.raises(InputError, match=rf"lab\.yaml\D+{line}\b.*{re.escape(words)}"):
        load(text)


def test_too_many_links_are_refused(load):
    with pytest.raises(InputError, match=f"{MAX_LINKS:,}"):
        load("links:\n" + "".join(f"  l{n}: {{device: sim}}\n" for n in range(MAX_LINKS + 1)))


def test_yaml_traps_give_the_meant_value(load):
    links = load("links:\n  no: &a {device: sim, interval_s: 1e-3, audit_interval_s: off}\n  007: *a\n")
    assert links.settings.links == dict.fromkeys(
        ("no", "007"), LinkConfig("sim", interval_s=0.001, audit_interval_s="off")
    )


def test_an_absent_radio_is_no_mistake(load):
    assert load("links:\n  roof:\n    device: ./no-such-port,baud=9600\n").settings.links


def test_check_config_prints_defaults_and_creates_nothing(run, tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_text(ROOF)
    assert "valid: 1 link" in run("check-config", path)
    settings = json.loads(run("check-config", "--config", path, "--json"))
    assert settings["links"]["roof"]["interval_s"] == 0.1
    assert settings["metrics"]["listen"] == "127.0.0.1:9860"
    assert settings["state_dir"] == str(tmp_path / "lab-state")
    assert list(tmp_path.iterdir()) == [path]


def test_a_bad_file_gives_exit_code_2(beamctl, tmp_path):
    (tmp_path / "lab.yaml").write_text(ROOF + "metric: {}\n")
    for command in ("check-config", "serve"):
        assert "did you mean 'metrics'" in beamctl(command, "--config", tmp_path / "lab.yaml", code=2).stderr


def test_the_example_and_the_manual_name_every_key(load):
    example = (shipped_dir("config") / "beamctl.yaml").read_text()
    manual = (ROOT / "docs" / "configuration.md").read_text()
    for key in (*Settings.__struct_fields__, *LinkConfig.__struct_fields__, *HistoryConfig.__struct_fields__):
        assert f"{key}:" in example
        assert re.search(rf"`(\w+\.)?{key}[`.]", manual), key
    uncommented = re.sub(r"(?m)^(    |)# (?= *[a-z_]+:)", r"\1", example)
    settings = load(uncommented).settings
    assert settings.history == HistoryConfig()
    assert settings.links["roof"].floor_db == -74
