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


POSITIVE = Number(min=0, min_open=True)


def _complete_policy(_ctx: click.Context, _param: click.Parameter, typed: str) -> list[str]:
    from controller.policies.registry import policy_names

    before, comma, start = typed.rpartition(",")
    return [before + comma + name for name in policy_names() if name.startswith(start)]


def _check_policy(_ctx: click.Context, _param: click.Parameter, policy: str) -> str:
    from controller.policies.registry import check_policy

    if not policy:
        raise click.BadParameter("a name is missing; write it as hba,sweep.")
    check_policy(policy)
    return policy


def _split_policies(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return list({_check_policy(ctx, param, name.strip()): 0 for value in values for name in value.split(",")})


def policies_option(purpose: str, default: str | None = None) -> Callable[[Command], Command]:
    return click.option(
        "--policy",
        "policies",
        multiple=True,
        default=[default] if default else [],
        show_default=True,
        metavar="A,B",
        callback=_split_policies,
        shell_complete=_complete_policy,
        help=f"{purpose}, each with any settings after colons, as in hba:rho1=2,sweep.",
    )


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
    help="Seed of the random choices; in trials, of their channels and noise too.",
)
site_option = click.option(
    "--site",
    metavar="FILE",
    help="Earlier sweeps of this place, to search with fewer probes: as replay: reads.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
config_option = click.option(
    "--config", type=click.Path(dir_okay=False, path_type=Path), help="The daemon's configuration file."
)
resume_option = click.option("--resume", is_flag=True, help="Go on with a run that was cut short.")


def search_options(command: Command) -> Command:
    """Add the options of every search, under the names that `align` and `Tracker` take."""
    for option in (site_option, seed_option, floor_option, expect_option, sigma_option, policy_option):
        command = option(command)
    return command


def device_or_link_options(command: Command) -> Command:
    link = click.option("--link", metavar="NAME", help="A link of a running daemon, in place of a device.")
    return device_option(required=False)(link(config_option(command)))


def check_device_or_link(device: str | None, link: str | None, config: Path | None) -> None:
    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device (try --device sim), or --link for a running daemon.")
