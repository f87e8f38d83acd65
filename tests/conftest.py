import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("seeded")

pytest_plugins = ["tests.drivers.recording.fixtures", "tests.drivers.wire.fixtures"]

# A script's background job ignores these, and so would every command that a test interrupts.
for number, handler in ((signal.SIGINT, signal.default_int_handler), (signal.SIGQUIT, signal.SIG_DFL)):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, handler)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """A daemon under test leaves nothing in the user's home."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def beamctl_path():
    """The installed command."""
    return str(Path(sys.executable).parent / "beamctl")


@pytest.fixture(scope="session")
def beamctl(beamctl_path):
    """Run the real command and check its exit code: `beamctl("align", "--device", "nope", code=2).stderr`."""

    def run(*arguments, code=0, **options):
        command = [beamctl_path, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
        assert done.returncode == code, done.stdout + done.stderr
        assert "--debug" in arguments or "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def measured_data():
    """Other people's measurements, which live beside the checkout and are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data (../shared/data) is absent")
    return folder


@pytest.fixture(scope="session")
def need_program():
    """Return the path of a program from a Debian package. Without it the test skips, or in CI fails."""

    def find(name, package=None):
        path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
        if path is None:
            give_up = pytest.fail if os.environ.get("BEAMCTL_REQUIRE_PROGRAMS") == "1" else pytest.skip
            give_up(f"{name} is not installed (Debian package {package or name})")
        return path

    return find


def pytest_terminal_summary(terminalreporter):
    """Say in a few lines what would let the skipped tests run."""
    reasons = {
        str(report.longrepr[-1]).removeprefix("Skipped: ")
        for report in terminalreporter.stats.get("skipped", [])
    }
    packages = {
        reason: found[1] for reason in reasons if (found := re.search(r"Debian package ([^)]+)", reason))
    }
    if packages:
        terminalreporter.line(
            f"To run skipped tests: sudo apt-get install {' '.join(sorted(set(packages.values())))}"
        )
    for reason in sorted(reasons - set(packages)):
        terminalreporter.line(f"Skipped: {reason}")
