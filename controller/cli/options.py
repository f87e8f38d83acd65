"""Options that several commands share, so that each is spelled and checked in one way."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Number(click.FloatRange):
    """A float in a range that, unlike click's, refuses nan and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text: Any = str(value).replace("\N{MINUS SIGN}", "-")
        number: float = super().convert(text, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class OutputFile(click.Path):
    """A file to be written. Its folder is checked first, so that no measurement is lost to a typing error."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(str(super().convert(value, param, ctx)))
        if not path.parent.is_dir():
            self.fail(f"the folder {path.parent} does not exist.", param, ctx)
        return path


POSITIVE = Number(min=0, min_open=True)


def _complete_policy(_ctx: click.Context, _param: click.Parameter, start: str) -> list[str]:
    from controller.policies.registry import policy_names

    return [name for name in policy_names() if name.startswith(start)]


def device_option(required: bool = True) -> Callable[[Command], Command]:
    return click.option(
        "--device",
        required=required,
        metavar="TEXT",
        help="The radio: sim, replay:FILE, a serial port, zmq+tcp://HOST:PORT or rig:FILE, "
        "then ,name=value options.",
    )


policy_option = click.option(
    "--policy",
    default="auto",
    show_default=True,
    shell_complete=_complete_policy,
    help="The search policy, with any settings after colons, as in hba:rho1=2.",
)
sigma_option = click.option(
    "--sigma",
    "sigma_db",
    type=Number(min=0),
    metavar="DB",
    help="Spread of repeated readings; estimated if absent.",
)
expect_option = click.option(
    "--expect",
    "expect_db",
    type=Number(),
    metavar="DB",
    help="RSS that a perfectly pointed beam should give.",
)
floor_option = click.option(
    "--floor", "floor_db", type=Number(), metavar="DB", help="Noise floor: nothing above it means no link."
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="Seed of the policy's random choices.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
config_option = click.option(
    "--config", type=click.Path(dir_okay=False, path_type=Path), help="The daemon's configuration file."
)
resume_option = click.option("--resume", is_flag=True, help="Go on with a run that was cut short.")
