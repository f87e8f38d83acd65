"""`beamctl doctor`: is this set-up fit for alignment?"""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import count

import click

from controller.cli.opening import opened
from controller.cli.options import device_option, json_option
from controller.cli.views.output import echo, print_json
from drivers.errors import BeamctlError
from drivers.spec import DeviceSpec

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}
_FLAGS = {"sigma_db": "--sigma", "policy": "--policy"}
_RX_FIELDS = "follows_beam", "contrast_db", "lag_s", "lag_readings", "neighbour_correlation"


@click.command()
@device_option()
@json_option
def command(device: str, as_json: bool) -> None:
    """Check a set-up, and print the settings to use.

    It measures round-trip time and sigma, whether RSS follows the beam and with what lag, and whether
    neighbouring beams correlate, at each end that steers and for each station. Keep the transmitter on
    and the link still. A failed check exits with 1.

    \b
    Examples:
      beamctl doctor --device /dev/ttyUSB0,baud=921600
      beamctl doctor --device rig:bench.yaml --json
    """
    from controller.doctor.link import diagnose_link
    from controller.doctor.prober import Clock
    from controller.doctor.verdict import judge, settings
    from controller.measurement.link import Link

    kind = DeviceSpec(device).kind
    with opened(device) as radio, _probe_counter() as tick:
        link, settle_s = Link(radio), getattr(radio, "settle_s", None) if kind == "rig" else None
        found = {
            name: diagnose_link(link, Clock(tick=tick), i) for i, name in enumerate(link.stations or [""])
        }
        checks, retried = (
            judge(link, found, kind, settle_s),
            {"retried_requests": getattr(radio, "retries", 0)},
        )
    chosen, failed = (
        settings(found, checks, settle_s),
        [check.name for check in checks if check.status == "fail"],
    )
    if as_json:
        figures = {name: _figures(*map(asdict, ends)) for name, ends in found.items()}
        own = retried | figures.get("", {"stations": figures})
        print_json({"device": device, "fit": not failed, **own, "checks": checks, "settings": chosen})
    else:
        width = max(len(check.name) for check in checks)
        for check in checks:
            click.secho(f"{check.status:6}", fg=_COLOURS.get(check.status), nl=False)
            echo(f"{check.name:{width}}  {check.detail}")
            if check.remedy:
                echo(f"{'':{width + 8}}{check.remedy}")
        if not failed:
            _print_settings(device, chosen)
    if failed:
        raise BeamctlError(f"the set-up is not fit; failed: {', '.join(failed)}")


def _figures(tx: dict[str, object], rx: dict[str, object] | None = None) -> dict[str, object]:
    return (
        tx | {"best_rx_beam": rx and rx["best_beam"]} | {f"rx_{name}": rx and rx[name] for name in _RX_FIELDS}
    )


def _print_settings(device: str, chosen: dict[str, float | str]) -> None:
    flags = "".join(f" {flag} {chosen[name]}" for name, flag in _FLAGS.items() if name in chosen)
    echo(f"\nThe set-up is fit. Use:\n  beamctl align --device {shlex.quote(device)}{flags}")
    if "expect_db" in chosen:
        echo(f"If the path was clear and the distance stays, --expect {chosen['expect_db']} saves probes.")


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
