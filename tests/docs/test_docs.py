"""Follows README.md and each page of docs/ as a reader would. pages.py says which blocks run."""

import copy
import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import pytest
import yaml

from controller.cli.main import cli
from drivers.errors import InputError
from tests.docs.pages import PAGES, anchors, blocks, relative_links, shell_script, shown_commands

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def follow(script):
    """Run a page's script in an empty folder and a home of its own. Return its exit code and output."""
    # Not tmp_path, which can be too long for the sockets that pages create.
    with tempfile.TemporaryDirectory(prefix="page") as scratch:
        home, folder, log = Path(scratch), Path(scratch, "lab"), Path(scratch, "log")
        folder.mkdir()
        environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")} | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "LOG": str(log),
        }
        with log.open("ab") as output:
            shell = subprocess.Popen(
                ["bash", "-c", script],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            with suppress(subprocess.TimeoutExpired):
                shell.wait(150)
        finally:
            stop_group(shell)
        return shell.returncode, log.read_text(errors="replace")


def stop_group(shell):
    """End the page's background jobs, and wait until they have let go of their ports."""
    with suppress(ProcessLookupError):
        os.killpg(shell.pid, signal.SIGTERM)
        for _ in range(50):
            shell.poll()
            os.killpg(shell.pid, 0)
            time.sleep(0.1)
        os.killpg(shell.pid, signal.SIGKILL)
    shell.wait()


def parse(arguments):
    """Parse as beamctl would, without running anything or asking that the named files exist."""
    command = cli
    while isinstance(command, click.Group) and arguments and not arguments[0].startswith("-"):
        name, *arguments = arguments
        command = command.get_command(click.Context(command), name)
        if command is None:
            raise click.UsageError(f"no command {name}")
    command = copy.copy(command)
    command.params = [copy.copy(param) for param in command.params]
    for param in command.params:
        if isinstance(param.type, click.Path | click.File):
            param.type = click.STRING
    with suppress(click.exceptions.Exit):
        command.make_context("beamctl", arguments)


@every_page
def test_the_commands_of_a_page_run(page, tmp_path_factory):
    script = shell_script(page.read_text())
    # Pages show the real default ports, so those that start servers take turns across pytest's workers.
    with (tmp_path_factory.getbasetemp().parent / "docs.lock").open("w") as lock:
        if "\nawait_output " in script:
            fcntl.flock(lock, fcntl.LOCK_EX)
        code, output = follow(script)
    assert code == 0 and "Traceback" not in output, output[-4000:]


@every_page
def test_the_commands_that_are_only_shown_parse(page):
    refused = []
    for arguments in shown_commands(page.read_text()):
        try:
            parse(arguments)
        except (click.UsageError, InputError) as error:
            refused.append(f"beamctl {' '.join(arguments)}: {error}")
    assert refused == []


@every_page
def test_yaml_is_valid_and_daemon_configurations_pass_their_check(page, tmp_path, beamctl):
    for block in blocks(page.read_text()):
        document = yaml.safe_load(block.text) if block.language == "yaml" else None
        if isinstance(document, dict) and "links" in document:
            (tmp_path / "beamctl.yaml").write_text(block.text)
            beamctl("check-config", "--config", tmp_path / "beamctl.yaml")


@every_page
def test_relative_links_resolve(page):
    for link in relative_links(page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target.read_text()), link


@every_page
def test_no_block_escapes_these_checks_by_its_language(page):
    assert not {block.language for block in blocks(page.read_text())} & {
        "bash",
        "shell",
        "py",
        "python3",
        "yml",
    }


def test_a_broken_page_is_caught():
    page = (
        "```csv\n# in/a.csv\n1,2\n```\n```sh\nmake nothing\ngrep -q 1,2 in/a.csv\n```\n"
        "```python\nprint(6 * 7)\n```\n```sh\nls absent | cat\necho too far\n```\n"
    )
    code, output = follow(shell_script(page))
    assert code != 0 and "42" in output and "absent" in output and "too far" not in output


@pytest.mark.parametrize(
    "line", ["sudo beamctl init --forse", "true | beamctl innit", "beamctl init a b >log"]
)
def test_a_wrong_shown_command_is_caught(line):
    (arguments,) = shown_commands(f"```console\n$ {line}\n```")
    with pytest.raises((click.UsageError, InputError)):
        parse(arguments)
