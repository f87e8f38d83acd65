import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from drivers import sandbox
from tests.deploy.stack import unit_settings


@pytest.fixture
def shell(monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    account = SimpleNamespace(pw_shell="/bin/bash")
    monkeypatch.setattr(sandbox.pwd, "getpwuid", lambda _uid: account)
    return account


def test_a_person_is_told_nothing_about_the_sandbox(shell):
    assert sandbox.hidden_path_remedy("/home/ann/rig.yaml") is None


def test_the_service_is_told_which_line_of_the_unit_hides_a_path(shell):
    shell.pw_shell = "/usr/sbin/nologin"
    assert (unit_settings("ProtectHome"), unit_settings("PrivateTmp")) == (["yes"], ["yes"])
    assert "ProtectHome=read-only" in sandbox.hidden_path_remedy("/home/ann/rig.yaml")
    assert "PrivateTmp=no" in sandbox.hidden_path_remedy("/tmp/pty")
    assert sandbox.hidden_path_remedy("/homework/rig.yaml") is None


def test_a_service_that_runs_as_a_person_is_still_the_service(shell, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/run/beamctl")
    assert sandbox.in_service()


@pytest.mark.parametrize("flags", [0, os.ST_RDONLY])
def test_only_the_service_is_told_of_read_write_paths_and_only_for_a_read_only_folder(
    shell, monkeypatch, flags
):
    monkeypatch.setattr(sandbox.os, "statvfs", lambda _path: SimpleNamespace(f_flag=flags))
    assert sandbox.read_only_remedy(Path("/srv/state")) is None
    shell.pw_shell = "/usr/sbin/nologin"
    assert ("ReadWritePaths=/srv/state " in str(sandbox.read_only_remedy(Path("/srv/state")))) == bool(flags)
