"""The `beamctl` command: finds the subcommand, and turns expected errors into a line and an exit code."""

import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from controller.cli.views.output import Run, echo, print_json
from drivers.errors import BeamctlError, InputError, StopError, suggest
from drivers.signals import ENDING_SIGNALS

_SERVICE = ("serve", "check-config", "reload", "status", "watch", "wait", "pin", "unpin", "site")
COMMANDS = {
    "Find a beam": ("align", "sweep", "track", "refine"),
    "Set up a radio": ("devices", "doctor", "calibrate", "patterns", "simulate", "share", "keygen"),
    "Work with files": ("init", "codebook", "inspect"),
    "Run the daemon": (*_SERVICE, "history", "explain"),
    "Evaluate policies": ("bench", "reproduce"),
}
_NAMES = [name for names in COMMANDS.values() for name in names]
# These are their namesakes in a shared module. Any other is the `command` of the module with its name.
_MODULES = dict.fromkeys(_SERVICE, "daemon") | {"history": "history", "explain": "history"}
_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True}
_debug_option = click.option("--debug", is_flag=True, expose_value=False, help="Show an error's traceback.")


def _load(name: str) -> click.Command:
    module = import_module(f"controller.cli.{_MODULES.get(name, name)}")
    command: click.Command = getattr(module, name.replace("-", "_") if name in _MODULES else "command")
    return _debug_option(command) if all(param.name != "debug" for param in command.params) else command


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _NAMES

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NAMES and not ctx.resilient_parsing:
            raise InputError(f"unknown command '{cmd_name}'; {suggest(cmd_name, _NAMES)}")
        return _load(cmd_name) if cmd_name in _NAMES else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(12), _load(name).get_short_help_str(64)) for name in names])


@click.group(cls=_LazyGroup, context_settings=_SETTINGS)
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


def _fail(message: object, exit_code: int) -> NoReturn:
    if "--debug" in sys.argv[1:] and (error := sys.exception()):
        sys.excepthook(type(error), error, error.__traceback__)
    echo(f"beamctl: {message}", err=True)
    sys.exit(exit_code)


def main() -> None:
    # Our matrices are small: a BLAS thread pool would only slow the start and compete with our threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            # Unwind as Ctrl-C does, so that radios are closed and rigs run their stop commands.
            signal.signal(number, lambda caught, _frame: sys.exit(128 + caught))
    run = Run()
    try:
        sys.exit(cli.main(prog_name="beamctl", standalone_mode=False, obj=run))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        path = context.command_path if (context := getattr(error, "ctx", None)) else "beamctl"
        _fail(f"{error.format_message()}\nSee `{path} --help`.", InputError.exit_code)
    except click.Abort:
        _fail("interrupted", 128 + signal.SIGINT)
    except StopError as error:
        run.stop_error = error
    except BeamctlError as error:
        _fail(error, error.exit_code)
    finally:
        if run.stop_error is not None:  # it outranks whatever else went wrong
            if "--json" in sys.argv[1:] and not run.printed_json:
                print_json({"may_be_on": True})
            _fail(run.stop_error, run.stop_error.exit_code)
