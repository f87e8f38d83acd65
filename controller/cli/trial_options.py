"""The options of the commands that run trials of several policies."""

from collections.abc import Callable

import click

from controller.cli.options import Command


def _split(_ctx: click.Context, _param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    from controller.policies.registry import check_policy

    policies = [policy.strip() for value in values for policy in value.split(",")]
    if not all(policies):
        raise click.BadParameter("a name is missing; write it as hba,sweep.")
    for policy in policies:
        check_policy(policy)
    return list(dict.fromkeys(policies))


def _complete(_ctx: click.Context, _param: click.Parameter, typed: str) -> list[str]:
    from controller.policies.registry import policy_names

    before, comma, start = typed.rpartition(",")
    return [before + comma + name for name in policy_names() if name.startswith(start)]


def policies_option(purpose: str, default: str | None = None) -> Callable[[Command], Command]:
    return click.option(
        "--policy",
        "policies",
        multiple=True,
        default=[default] if default else [],
        show_default=True,
        metavar="A,B",
        callback=_split,
        shell_complete=_complete,
        help=f"{purpose}, each with any settings after colons, as in hba:rho1=2,sweep.",
    )


trial_seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="Seed of the trials: their channels, their noise and the policies' random choices.",
)
