"""The `beamctl` command: finds the subcommand, and turns expected errors into a line and an exit code."""

import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from types import FrameType
from typing import NoReturn

import click

from controller.cli.views.output import Run, echo, print_json
from drivers.errors import BeamctlError, InputError, StopError, suggest
from drivers.signals import ENDING_SIGNALS

COMMANDS = {
    "Find a beam": "align sweep track refine".split(),  # noqa: SIM905
    "Set up a radio": "devices doctor calibrate patterns codebook inspect simulate share keygen init".split(),  # noqa: SIM905
    "Run the daemon": "serve check-config reload status watch wait history explain pin unpin site".split(),  # noqa: SIM905
    "Evaluate policies": "bench reproduce".split(),  # noqa: SIM905
}
_NAMES = [name for names in COMMANDS.values() for name in names]


def _find(name: str) -> click.Command | None:
    """A command is the `command` of the module with its name, or its namesake in a module of several."""
    for module_name in (name, "daemon", "history"):
        if find_spec(f"controller.cli.{module_name}"):
            module = import_module(f"controller.cli.{module_name}")
            for attribute in (name, "command") if module_name == name else (name,):
                if isinstance(found := getattr(module, attribute, None), click.Command):
                    return found
    return None


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _NAMES

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NAMES:
            if ctx.resilient_parsing:
                return None
            raise InputError(f"unknown command '{cmd_name}'; {suggest(cmd_name, _NAMES)}")
        if (command := _find(cmd_name.replace("-", "_"))) is None:
            return None
        return _debug_option(command) if all(param.name != "debug" for param in command.params) else command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in COMMANDS.items():
            commands = {name: self.get_command(ctx, name) for name in names}
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (name.ljust(12), found.get_short_help_str(64))
                        for name, found in commands.items()
                        if found
                    ]
                )


_debug_option = click.option(
    "--debug", is_flag=True, expose_value=False, help="Show the traceback of an error."
)


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="beamctl", message="beamctl %(version)s")
@_debug_option
def cli() -> None:
    """Find the best beam of a millimetre-wave phased array from a few probes, and keep it aligned.

    \b
    Examples:
      beamctl align --device sim
      beamctl doctor --device /dev/ttyUSB0,baud=921600
      beamctl serve --config beamctl.yaml
    """


def _exit_on_signal(number: int, _frame: FrameType | None) -> NoReturn:
    """Unwind as Ctrl-C does, so that radios are closed and rigs run their stop commands."""
    sys.exit(128 + number)


def _fail(message: object, exit_code: int) -> int:
    if "--debug" in sys.argv[1:] and sys.exception():
        import traceback

        traceback.print_exc()
    echo(f"beamctl: {message}", err=True)
    return exit_code


def _exit_code(run: Run) -> str | int | None:
    try:
        code: int | None = cli.main(prog_name="beamctl", standalone_mode=False, obj=run)
        return code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "beamctl"
        return _fail(f"{error.format_message()}\nSee `{path} --help`.", InputError.exit_code)
    except click.ClickException as error:
        return _fail(error.format_message(), InputError.exit_code)
    except click.Abort:
        return _fail("interrupted", 128 + signal.SIGINT)
    except SystemExit as error:
        return error.code
    except StopError as error:
        run.stop_error = error
        return error.exit_code
    except BeamctlError as error:
        return _fail(error, error.exit_code)


def main() -> NoReturn:
    # Our matrices are small: a BLAS thread pool would only slow the start and compete with our threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _exit_on_signal)
    run = Run()
    code = _exit_code(run)
    if run.stop_error is not None:  # it outranks whatever else went wrong
        if "--json" in sys.argv[1:] and not run.printed_json:
            print_json({"may_be_on": True})
        code = _fail(run.stop_error, run.stop_error.exit_code)
    sys.exit(code)
