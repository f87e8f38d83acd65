"""`beamctl watch`."""

import sys
from contextlib import suppress
from pathlib import Path

import click

from controller.cli.daemon_view import link_filter_option
from controller.cli.options import Number, config_option


@click.command()
@config_option
@link_filter_option
@click.option(
    "--interval",
    "interval_s",
    type=Number(min=0.05, max=3_600),
    default=0.5,
    show_default=True,
    metavar="SECONDS",
    help="Time between updates.",
)
def command(config: Path | None, link: str | None, interval_s: float) -> None:
    """Show the daemon's links live, until Ctrl-C.

    It outlasts a restart of the daemon. Off a terminal it prints a line whenever a link's state or beam
    changes.

    \b
    Examples:
      beamctl watch
      beamctl watch --config beamctl.yaml --link roof --interval 0.1
    """
    from controller.cli.live_view import show_changes, show_live, status_feed
    from controller.daemon.client import Client

    with suppress(KeyboardInterrupt):
        show = show_live if sys.stdout.isatty() else show_changes
        show(status_feed(Client(config), link, interval_s))
