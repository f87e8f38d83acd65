"""`beamctl reload`."""

import os
import signal
from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.output import print_json
from drivers.errors import BeamctlError, DeviceError


@click.command()
@config_option
@click.option(
    "--pid",
    type=click.IntRange(min=2, max=2**31 - 1),
    help="The daemon's process, which gets SIGHUP if its socket cannot be found. For a service manager.",
)
@json_option
def command(config: Path | None, pid: int | None, as_json: bool) -> None:
    """Have the daemon read its configuration again.

    It does what SIGHUP does, and waits for the outcome. If the daemon refuses the file, the exit code is 2
    and the old configuration stays.

    \b
    Examples:
      beamctl reload
      beamctl reload --config beamctl.yaml
    """
    from controller.daemon.control.client import Client

    client = Client(config)
    try:
        result = client.request("reload")
    except BeamctlError as error:
        if pid is None or client.connected:
            raise
        try:
            os.kill(pid, signal.SIGHUP)
        except OSError:
            raise error from None
        raise DeviceError(
            f"cannot find the daemon's socket, so process {pid} got SIGHUP; its log has the outcome. "
            "A changed control_socket needs a restart"
        ) from error
    if as_json:
        print_json(result)
    else:
        click.echo(f"reloaded; links: {result['summary']}")
