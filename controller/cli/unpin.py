"""`beamctl unpin`."""

from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.daemon_view import link_line, link_option
from controller.cli.views.output import print_json


@click.command()
@config_option
@link_option
@json_option
def command(config: Path | None, link: str | None, as_json: bool) -> None:
    """Let a pinned link find its own beam again.

    \b
    Examples:
      beamctl unpin
      beamctl unpin --config beamctl.yaml --link roof
    """
    from controller.daemon.control.client import request

    status = request(config, "unpin", link=link)
    if as_json:
        print_json(status)
    else:
        click.echo(link_line(status))
