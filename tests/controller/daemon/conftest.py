import pytest
from click.testing import CliRunner

from controller.cli.main import cli
from tests.controller.daemon.running import Daemon


@pytest.fixture
def daemon(beamctl_path, tmp_path):
    """A daemon that has not been started yet."""
    daemon = Daemon(beamctl_path, tmp_path)
    yield daemon
    daemon.kill()


@pytest.fixture(scope="session")
def run():
    """Run a command in this process, which is quicker than `beamctl`. Expected errors are raised."""

    def invoke(*arguments):
        words = list(map(str, arguments))
        return CliRunner().invoke(cli, words, catch_exceptions=False, standalone_mode=False).stdout

    return invoke
