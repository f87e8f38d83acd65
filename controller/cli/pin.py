"""`beamctl pin`."""

from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.daemon_view import link_line, link_option
from controller.cli.views.output import print_json


@click.command()
@config_option
@link_option
@click.option("--beam", type=int, metavar="ID", help="The beam; the serving one if absent.")
@click.option("--rx-beam", type=int, metavar="ID", help="The receiver's beam, where both ends steer.")
@json_option
def command(
    config: Path | None, link: str | None, beam: int | None, rx_beam: int | None, as_json: bool
) -> None:
    """Hold a link on one beam until it is unpinned.

    The beam is still measured, but never changed. A pin outlasts reloads and restarts.

    \b
    Examples:
      beamctl pin
      beamctl pin --config beamctl.yaml --link roof --beam 12
    """
    from controller.daemon.control.client import request

    status = request(config, "pin", link=link, beam=beam, rx_beam=rx_beam)
    if as_json:
        print_json(status)
    else:
        click.echo(link_line(status))
