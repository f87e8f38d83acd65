"""`beamctl wait`."""

import time
from pathlib import Path

import click

from controller.cli.options import Number, config_option, json_option
from controller.cli.views.daemon_view import link_line
from controller.cli.views.output import print_json
from drivers.errors import BeamctlError, DeviceError, InputError, suggest

POLL_S = 0.05
"""Too short to notice, and well within `limits.MAX_CONTROL_REQUESTS_PER_S`."""
SHORTEST_SILENCE_S = 2.0
"""Even `--timeout 0` gives the daemon two of its keep-alive periods to answer."""


@click.command()
@config_option
@click.option(
    "--link", "names", metavar="NAME", multiple=True, help="Wait only for this link; may be repeated."
)
@click.option(
    "--timeout",
    "timeout_s",
    type=Number(min=0),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait; 0 looks once.",
)
@json_option
def command(config: Path | None, names: tuple[str, ...], timeout_s: float, as_json: bool) -> None:
    """Wait until the daemon's links are up.

    It also waits for the daemon to start. At the timeout the exit code is 1 if a link is not up, and 3 if
    no daemon answers. With --json it prints the last status.

    \b
    Examples:
      beamctl wait && iperf3 -c far-end
      beamctl wait --config beamctl.yaml --link roof --timeout 10
    """
    from controller.daemon.control.client import SILENCE_S, Client

    deadline = time.monotonic() + timeout_s
    client = Client(config, silence_s=min(SILENCE_S, max(timeout_s, SHORTEST_SILENCE_S)))
    while True:
        last_look = time.monotonic() >= deadline
        try:
            status = client.request("status")
        except DeviceError:
            if time.monotonic() >= deadline:
                raise
        else:
            links = {link["name"]: link for link in status["links"]}
            if unknown := [name for name in names if name not in links]:
                raise InputError(f"no link {unknown[0]!r}; {suggest(unknown[0], links)}")
            status["links"] = [links[name] for name in dict.fromkeys(names or links)]
            down = [link for link in status["links"] if not link["up"]]
            if not down or last_look:
                break
        time.sleep(POLL_S)
    if as_json:
        print_json(status)
    elif not down:
        click.echo("\n".join(map(link_line, status["links"])))
    if down:
        others = f", and {len(down) - 1} more" if len(down) > 1 else ""
        raise BeamctlError(f"not up after {timeout_s:g} s: {link_line(down[0])}{others}")
