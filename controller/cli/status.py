"""`beamctl status`."""

from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.daemon_view import HEADING, headline, link_filter_option, link_row, problem_lines
from controller.cli.views.output import print_json, print_table


@click.command()
@config_option
@link_filter_option
@json_option
def command(config: Path | None, link: str | None, as_json: bool) -> None:
    """Show the daemon's links, and why any is down.

    The exit code is 0 whenever the daemon answers; to test for links that are up, use `beamctl wait`.

    \b
    Examples:
      beamctl status
      beamctl status --config beamctl.yaml --link roof --json
    """
    from controller.daemon.control.client import request

    status = request(config, "status", link=link)
    if as_json:
        print_json(status)
        return
    click.echo("\n".join([headline(status), *problem_lines(status), ""]))
    print_table([HEADING, *(link_row(entry, status["time"]) for entry in status["links"])])
