"""`beamctl doctor`: is this set-up fit for alignment?"""

import shlex
from dataclasses import asdict
from itertools import count
from typing import Any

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
    from rich.console import Console

    from controller.doctor.diagnostics import diagnose_link
    from controller.doctor.prober import Clock
    from controller.doctor.verdict import judge, settings
    from controller.measurement.link import Link

    kind, probes = DeviceSpec(device).kind, count(1)
    # A bar would need the number of probes, which the readings decide.
    with opened(device) as radio, Console(stderr=True).status("Measuring") as status:
        link, clock = Link(radio), Clock(tick=lambda: status.update(f"Measuring: {next(probes)} probes"))
        found = {name: diagnose_link(link, clock, i) for i, name in enumerate(link.stations or [""])}
        settle_s = getattr(radio, "settle_s", None) if kind == "rig" else None
        checks, retries = judge(link, found, kind, settle_s), getattr(radio, "retries", 0)
    chosen = settings(found, checks, settle_s)
    failed = [check.name for check in checks if check.status == "fail"]
    if as_json:
        figures = {name: _figures(*map(asdict, ends)) for name, ends in found.items()}
        own = figures.get("", {"stations": figures}) | {"retried_requests": retries}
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


def _figures(tx: dict[str, Any], rx: dict[str, Any] | None = None) -> dict[str, Any]:
    of_rx = {f"rx_{name}": rx and rx[name] for name in _RX_FIELDS}
    return tx | of_rx | {"best_rx_beam": rx and rx["best_beam"]}


def _print_settings(device: str, chosen: dict[str, float | str]) -> None:
    flags = "".join(f" {flag} {chosen[name]}" for name, flag in _FLAGS.items() if name in chosen)
    echo(f"\nThe set-up is fit. Use:\n  beamctl align --device {shlex.quote(device)}{flags}")
    if "expect_db" in chosen:
        echo(f"If the path was clear and the distance stays, --expect {chosen['expect_db']} saves probes.")
