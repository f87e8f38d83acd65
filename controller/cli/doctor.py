"""`beamctl doctor`: is this set-up fit for alignment?"""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import count

import click

from controller.cli.options import device_option, json_option
from controller.cli.views.output import print_json
from drivers.errors import BeamctlError
from drivers.spec import DeviceSpec

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red", "skip": None}
_FLAGS = {"sigma_db": "--sigma", "policy": "--policy"}
_RX_FIELDS = {"best_rx_beam": "best_beam"} | {
    f"rx_{name}": name
    for name in ("follows_beam", "contrast_db", "lag_s", "lag_readings", "neighbour_correlation")
}


@click.command()
@device_option()
@json_option
def command(device: str, as_json: bool) -> None:
    """Check a set-up, and print the settings to use.

    It measures round-trip time and sigma, whether RSS follows the beam and with what lag, and whether
    neighbouring beams correlate, at each end that steers. Keep the transmitter on and the link still.
    A failed check exits with 1.

    \b
    Examples:
      beamctl doctor --device /dev/ttyUSB0,baud=921600
      beamctl doctor --device rig:bench.yaml --json
    """
    from controller.doctor.link import diagnose_link
    from controller.doctor.verdict import judge, settings
    from drivers import open_radio

    kind = DeviceSpec(device).kind
    with open_radio(device) as radio, _probe_counter() as on_probe:
        found, rx = diagnose_link(radio, on_probe=on_probe)
        settle_s = getattr(radio, "settle_s", None) if kind == "rig" else None
        checks, chosen = judge(found, radio, kind, settle_s, rx), settings(found, radio, settle_s, rx)
    failed = [check.name for check in checks if check.status == "fail"]
    if as_json:
        figures = asdict(found) | {field: rx and getattr(rx, name) for field, name in _RX_FIELDS.items()}
        print_json({"device": device, "fit": not failed, **figures, "checks": checks, "settings": chosen})
    else:
        width = max(len(check.name) for check in checks)
        for check in checks:
            status = click.style(f"{check.status:4}", fg=_COLOURS[check.status])
            click.echo(f"{status}  {check.name:{width}}  {check.detail}")
            if check.remedy:
                click.echo(f"{'':{width + 8}}{check.remedy}")
        if not failed:
            _print_settings(device, chosen)
    if failed:
        raise BeamctlError(f"the set-up is not fit; failed: {', '.join(failed)}")


def _print_settings(device: str, chosen: dict[str, float | str]) -> None:
    flags = "".join(f" {flag} {chosen[name]}" for name, flag in _FLAGS.items() if name in chosen)
    click.echo(f"\nThe set-up is fit. Use:\n  beamctl align --device {shlex.quote(device)}{flags}")
    if "expect_db" in chosen:
        click.echo(
            f"If the path was clear and the distance stays, --expect {chosen['expect_db']} saves probes."
        )


@contextmanager
def _probe_counter() -> Iterator[Callable[[], None]]:
    """Yield a function to call after each probe. A bar would need their number, which the readings decide."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console

    probes = count(1)
    with Console(stderr=True).status("Measuring") as status:
        yield lambda: status.update(f"Measuring: {next(probes)} probes")
