"""`beamctl sweep`: measure every beam, and save the readings for `replay:`."""

from __future__ import annotations

import os
from pathlib import Path
from time import perf_counter, sleep
from typing import TYPE_CHECKING

import click

from controller.cli.options import config_option, device_option, json_option
from controller.cli.outputs import OutputFile
from controller.cli.views.output import print_json, progress_bar
from controller.measurement.units import format_seconds
from drivers.errors import BeamctlError, InputError

if TYPE_CHECKING:
    from controller.measurement.sweeps import SweepRecording


@click.command()
@device_option(required=False)
@click.option("--link", metavar="NAME", help="Sweep this link of a running daemon instead of a device.")
@config_option
@click.option(
    "-o", "--out", type=OutputFile("sweeps"), help="The CSV file to save; without it the CSV is printed."
)
@click.option(
    "--repeat", type=click.IntRange(min=1), default=1, show_default=True, metavar="N", help="Sweeps to make."
)
@json_option
def command(
    device: str | None, link: str | None, config: Path | None, out: Path | None, repeat: int, as_json: bool
) -> None:
    """Measure every beam, and save the readings for replay.

    It only measures: no beam is selected, and a daemon's link stays on its beam. Where both ends steer,
    every pair of beams is measured. After Ctrl-C or a device failure the finished sweeps are still saved.

    \b
    Examples:
      beamctl sweep --device sim,beams=64 --repeat 10 --out sweeps.csv
      beamctl align --device replay:sweeps.csv
      beamctl sweep --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.measurement.sweeps import SweepRecording

    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device, or --link and --config for a running daemon.")
    if out is not None:
        _check_output(out)
    recording = SweepRecording(repeat)
    try:
        if device is not None:
            _sweep_device(device, recording)
        else:
            _sweep_link(config, link, recording)
    finally:
        if recording.sweeps_db:
            _deliver(recording, out, as_json)
    if recording.strongest() is None:
        raise BeamctlError("no link: nothing was heard on any beam; check that the transmitter is on")


def _check_output(out: Path) -> None:
    """Refuse now what would otherwise lose the measurements at the end."""
    from drivers.recording.saved import check_name

    check_name(out)
    if (out.is_file() or not out.exists()) and not os.access(out.resolve().parent, os.W_OK):
        raise InputError(f"--out {out}: the folder is not writable; choose another")


def _sweep_device(device: str, recording: SweepRecording) -> None:
    from controller.measurement.sweeps import describe, sweep_once
    from drivers.registry import open_radio

    with open_radio(device) as radio:
        recording.start(radio.codebook.probe_ids, describe(radio))
        with progress_bar("Sweeping", recording.wanted * recording.probes_a_sweep) as advance:
            for _ in range(recording.wanted):
                started = perf_counter()
                recording.add(sweep_once(radio, advance), perf_counter() - started)


def _sweep_link(config: Path | None, link: str | None, recording: SweepRecording) -> None:
    """Ask for one sweep at a time, so that the link is back on its beam between them."""
    from controller.daemon.control.client import Client

    client = Client(config)
    with progress_bar("Sweeping", recording.wanted) as advance:
        for index in range(recording.wanted):
            started = perf_counter()
            description = client.request("sweep", link=link)
            ids, sweep_db = tuple(description.pop("ids")), description.pop("sweep_db")
            if index == 0:
                recording.start(ids, description)
            elif (ids, description.get("rx_ids")) != (recording.ids, recording.description.get("rx_ids")):
                raise BeamctlError("the link's beams changed between two sweeps; sweep again")
            recording.add(sweep_db, perf_counter() - started)
            advance(1)
            sleep(0.0075)


def _deliver(recording: SweepRecording, out: Path | None, as_json: bool) -> None:
    from drivers.files.writing import write_file
    from drivers.recording.saved import format_sweeps

    count, unit = len(recording.sweeps_db), recording.description["unit"]
    beam, rx_beam, rss_db = recording.strongest() or (None, None, None)
    if out is not None:
        write_file(out, format_sweeps(recording.description, recording.ids, recording.sweeps_db))
    elif not as_json:
        click.echo(format_sweeps(recording.description, recording.ids, recording.sweeps_db), nl=False)
    if as_json:
        receiver = {
            "rx_beam": rx_beam,
            "rx_layout": recording.description.get("rx_layout"),
            "rx_ids": recording.rx_ids,
        }
        print_json(
            {
                "file": out,
                "sweeps": count,
                "complete": count == recording.wanted,
                "probes": count * recording.probes_a_sweep,
                "seconds": recording.seconds,
                "beam": beam,
                "rss_db": rss_db,
                "unit": unit,
                "layout": recording.description["layout"],
                "ids": recording.ids,
                "sweeps_db": recording.sweeps_db,
            }
            | (receiver if recording.rx_ids else {})
        )
        return
    made = f"{count:,}" if count == recording.wanted else f"{count:,} of {recording.wanted:,}"
    noun = "sweep" if recording.wanted == 1 else "sweeps"
    summary = f"{made} {noun} of {recording.size} in {format_seconds(recording.seconds)}"
    if out is not None:
        summary += f", saved to {out}"
    if beam is not None:
        pair = "" if rx_beam is None else f" to rx beam {rx_beam}"
        summary += f"\nstrongest: beam {beam}{pair} at {rss_db:.1f} {unit}"
    click.echo(summary, err=out is None)
