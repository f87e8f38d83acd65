"""Commands that scripts call in a loop must not pay for NumPy."""

import os

import pytest

from tests.deploy.stack import started, wait_until


def imported_by(beamctl, *arguments):
    report = beamctl(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    modules = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "click" in modules
    return modules


def test_status_of_a_running_daemon_imports_no_numpy(tmp_path_factory, beamctl, beamctl_path):
    folder = tmp_path_factory.mktemp("up")
    config = folder / "d.yaml"
    config.write_text(
        "links: {roof: {device: sim}}\nmetrics: {listen: '127.0.0.1:0'}\ncontrol_socket: d.sock\n"
    )
    with started(beamctl_path, "serve", "--config", config, log=folder / "log"):
        wait_until((folder / "d.sock").exists, "the daemon")
        beamctl("wait", "--config", config)
        assert "numpy" not in imported_by(beamctl, "status", "--config", config)


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(beamctl, option):
    assert not imported_by(beamctl, option) & {"numpy", "zmq", "rich", "yaml", "matplotlib"}
