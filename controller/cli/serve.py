"""`beamctl serve`."""

import signal
from pathlib import Path

import click

from controller.cli.options import config_option


@click.command()
@config_option
def command(config: Path | None) -> None:
    """Keep links aligned until stopped.

    With no --config it serves one simulated link, which the control commands then find by themselves.
    SIGHUP reloads the configuration. Ctrl-C, SIGTERM or any other ending signal stops it, with each
    radio on its serving beam and each rig's stop commands sent.

    \b
    Examples:
      beamctl serve
      beamctl serve --config beamctl.yaml
    """
    # A reload that comes during the start waits until the daemon can take it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from controller.daemon.service import serve

    serve(config)
