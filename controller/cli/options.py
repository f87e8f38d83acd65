"""Options that several commands share, so that each is spelled and checked in one way."""

import math
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Number(click.FloatRange):
    """A float in a range that, unlike click's, refuses nan and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text: Any = str(value).replace("\N{MINUS SIGN}", "-")
        if not math.isfinite(number := super().convert(text, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return float(number)

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


POSITIVE, COUNT = Number(min=0, min_open=True), click.IntRange(min=1)


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def _complete_policy(_ctx: click.Context, _param: click.Parameter, typed: str) -> list[str]:
    from controller.policies.registry import policy_names

    before, comma, start = typed.rpartition(",")
    return [before + comma + name for name in policy_names() if name.startswith(start)]


def _split(_ctx: object, _param: object, values: tuple[str, ...]) -> list[str]:
    if "" in (names := dict.fromkeys(name.strip() for value in values for name in value.split(","))):
        raise click.BadParameter("a name is missing; write it as A,B.")
    return list(names)


names_option = partial(click.option, multiple=True, metavar="A,B", callback=_split)
"""An option that lists names, with commas or by being repeated."""
policies_option = partial(names_option, "--policy", "policies", shell_complete=_complete_policy)
_DEVICE = "sim, replay:FILE, a serial port, zmq+tcp://HOST:PORT or rig:FILE, then ,name=value options."
_SEED = "Seed of the random choices; in trials, of their channels and noise too."
_decibels = partial(click.option, type=Number(), metavar="DB")
device_option = partial(click.option, "--device", required=True, metavar="TEXT", help=f"The radio: {_DEVICE}")
sigma_option = _decibels(
    "--sigma", "sigma_db", type=Number(min=0), help="Spread of repeated readings; estimated if absent."
)
expect_option = _decibels("--expect", "expect_db", help="RSS that a perfectly pointed beam should give.")
floor_option = _decibels("--floor", "floor_db", help="Noise floor: nothing above it means no link.")
seed_option = click.option("--seed", type=click.IntRange(min=0), default=0, help=_SEED)
site_option = click.option("--site", metavar="FILE", help="Earlier sweeps of this place, to save probes.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
config_option = click.option(
    "--config", type=click.Path(dir_okay=False, path_type=Path), help="The daemon's configuration file."
)
resume_option = click.option("--resume", is_flag=True, help="Go on with a run that was cut short.")
limit_options = _together(
    click.option("--max-probes", type=COUNT, metavar="N", help="Stop after this many probes."),
    click.option("--deadline", "deadline_s", type=POSITIVE, metavar="SECONDS", help="Stop after this long."),
)
policy_option = click.option(
    "--policy",
    default="auto",
    shell_complete=_complete_policy,
    help="The search policy, with any settings after colons, as in hba:rho1=2.",
)
search_options = _together(policy_option, sigma_option, expect_option, floor_option, seed_option, site_option)
"""Those of every search, under the names that `align` and `Tracker` take."""
link_option = click.option("--link", metavar="NAME", help="A link of a running daemon, in place of a device.")
device_or_link_options = _together(device_option(required=False), link_option, config_option)


def check_device_or_link(device: str | None, link: str | None, config: Path | None) -> None:
    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device (try --device sim), or --link for a running daemon.")
