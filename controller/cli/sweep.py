"""`beamctl sweep`: measure every beam, and save the readings for `replay:`."""

from __future__ import annotations

import os
from pathlib import Path
from time import perf_counter, sleep
from typing import TYPE_CHECKING

import click

from controller.cli.options import OutputFile, config_option, device_option, json_option
from controller.cli.output import format_seconds, print_json, progress_bar
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_CONTROL_REQUESTS_PER_S

if TYPE_CHECKING:
    from controller.survey import Capture


@click.command()
@device_option(required=False)
@click.option("--link", metavar="NAME", help="Sweep this link of a running daemon instead of a device.")
@config_option
@click.option("-o", "--out", type=OutputFile(), help="The CSV file to save; without it the CSV is printed.")
@click.option(
    "--repeat", type=click.IntRange(min=1), default=1, show_default=True, metavar="N", help="Sweeps to make."
)
@json_option
def command(
    device: str | None, link: str | None, config: Path | None, out: Path | None, repeat: int, as_json: bool
) -> None:
    """Measure every beam, and save the readings for replay.

    It only measures: no beam is selected, and a daemon's link stays on its beam. After Ctrl-C or a
    device failure the finished sweeps are still saved.

    \b
    Examples:
      beamctl sweep --device sim,beams=64 --repeat 10 --out sweeps.csv
      beamctl align --device replay:sweeps.csv
      beamctl sweep --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.survey import Capture

    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device, or --link and --config for a running daemon.")
    if out is not None:
        _check_output(out)
    capture = Capture(repeat)
    try:
        if device is not None:
            _sweep_device(device, capture)
        else:
            _sweep_link(config, link, capture)
    finally:
        if capture.sweeps_db:
            _deliver(capture, out, as_json)
    if capture.strongest() is None:
        raise BeamctlError("no link: nothing was heard on any beam; check that the transmitter is on")


def _check_output(out: Path) -> None:
    """Refuse now what would otherwise lose the measurements at the end."""
    from drivers.files.arrays import is_array_file

    if is_array_file(out):
        raise InputError(f"--out {out}: sweeps are saved as CSV; name it {out.with_suffix('.csv')}")
    if (out.is_file() or not out.exists()) and not os.access(out.resolve().parent, os.W_OK):
        raise InputError(f"--out {out}: the folder is not writable; choose another")


def _sweep_device(device: str, capture: Capture) -> None:
    from controller.survey import describe, sweep_once
    from drivers.registry import open_radio

    with open_radio(device) as radio:
        capture.start(radio.codebook.probe_ids, describe(radio))
        with progress_bar("Sweeping", capture.wanted * len(capture.ids)) as advance:
            for _ in range(capture.wanted):
                started = perf_counter()
                capture.add(sweep_once(radio, advance), perf_counter() - started)


def _sweep_link(config: Path | None, link: str | None, capture: Capture) -> None:
    """Ask for one sweep at a time, so that the link is back on its beam between them."""
    from controller.daemon.client import Client

    client = Client(config)
    with progress_bar("Sweeping", capture.wanted) as advance:
        for index in range(capture.wanted):
            started = perf_counter()
            description = client.request("sweep", link=link)
            ids, sweep_db = tuple(description.pop("ids")), description.pop("sweep_db")
            if index == 0:
                capture.start(ids, description)
            elif ids != capture.ids:
                raise BeamctlError("the link's beams changed between two sweeps; sweep again")
            capture.add(sweep_db, perf_counter() - started)
            advance(1)
            sleep(1.5 / MAX_CONTROL_REQUESTS_PER_S)


def _deliver(capture: Capture, out: Path | None, as_json: bool) -> None:
    from drivers.files.writing import write_file
    from drivers.recording.saved import format_sweeps

    count, unit = len(capture.sweeps_db), capture.description["unit"]
    beam, rss_db = capture.strongest() or (None, None)
    if out is not None:
        write_file(out, format_sweeps(capture.description, capture.ids, capture.sweeps_db))
    elif not as_json:
        click.echo(format_sweeps(capture.description, capture.ids, capture.sweeps_db), nl=False)
    if as_json:
        print_json(
            {
                "file": out,
                "sweeps": count,
                "complete": count == capture.wanted,
                "probes": count * len(capture.ids),
                "seconds": capture.seconds,
                "beam": beam,
                "rss_db": rss_db,
                "unit": unit,
                "layout": capture.description["layout"],
                "ids": capture.ids,
                "sweeps_db": capture.sweeps_db,
            }
        )
        return
    made = f"{count:,}" if count == capture.wanted else f"{count:,} of {capture.wanted:,}"
    noun = "sweep" if capture.wanted == 1 else "sweeps"
    summary = f"{made} {noun} of {len(capture.ids):,} beams in {format_seconds(capture.seconds)}"
    if out is not None:
        summary += f", saved to {out}"
    if beam is not None:
        summary += f"\nstrongest: beam {beam} at {rss_db:.1f} {unit}"
    click.echo(summary, err=out is None)
