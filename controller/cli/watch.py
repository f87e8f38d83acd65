"""`beamctl watch`."""

import math
import sys
from contextlib import suppress
from pathlib import Path

import click

from controller.cli.options import Number, config_option, json_option
from controller.cli.views.daemon_view import link_filter_option
from controller.cli.views.output import print_json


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
@click.option(
    "--duration",
    "duration_s",
    type=Number(min=0),
    metavar="SECONDS",
    help="Stop after this long; 0 looks once.",
)
@json_option
def command(
    config: Path | None, link: str | None, interval_s: float, duration_s: float | None, as_json: bool
) -> None:
    """Show the daemon's links live, until Ctrl-C.

    It outlasts a restart of the daemon; the exit code is 3 if none answered at the end. Off a terminal it
    prints a line whenever a link's state or beam changes. With --json those lines go to stderr, and at
    the end it prints the last status with the changes that it saw.

    \b
    Examples:
      beamctl watch
      beamctl watch --config beamctl.yaml --link roof --interval 0.1
      beamctl watch --duration 60 --json
    """
    from controller.cli.views.status_feed import Changes, status_feed
    from controller.daemon.control.client import Client

    changes = Changes()
    feed = status_feed(Client(config), link, interval_s, math.inf if duration_s is None else duration_s)
    try:
        with suppress(KeyboardInterrupt):
            if sys.stdout.isatty() and not as_json:
                from controller.cli.views.live_view import show_live

                show_live(feed, changes)
            else:
                for status in feed:
                    for line in changes.take(status):
                        click.echo(line, err=as_json)
    finally:
        if as_json and changes.status:
            print_json(changes.status | {"changes": list(changes.seen)})
    if changes.error is not None:
        raise changes.error
