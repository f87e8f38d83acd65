"""`beamctl sweep`: measure every beam, and save the readings for `replay:`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import click

from controller.cli.opening import opened
from controller.cli.options import config_option, device_option, json_option, resume_option
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, progress_bar
from controller.measurement.units import format_seconds
from drivers.errors import BeamctlError

if TYPE_CHECKING:
    from controller.campaigns.log import ReadingLog
    from drivers.recording.saved import Description

    Sweep = Callable[[int], Iterable[list[float | None]]]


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
@resume_option
@json_option
def command(
    device: str | None,
    link: str | None,
    config: Path | None,
    out: Path | None,
    repeat: int,
    resume: bool,
    as_json: bool,
) -> None:
    """Measure every beam, and save the readings for replay.

    It only measures: no beam is selected, and a daemon's link stays on its beam. Where both ends steer,
    every pair of beams is measured. Each reading is written as it comes, so an interruption loses none.

    \b
    Examples:
      beamctl sweep --device sim,beams=64 --repeat 10 --out sweeps.csv
      beamctl sweep --device sim,beams=64 --repeat 20 --out sweeps.csv --resume
      beamctl align --device replay:sweeps.csv
      beamctl sweep --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.campaigns.log import ReadingLog, open_log

    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device, or --link and --config for a running daemon.")
    if resume and out is None:
        raise click.UsageError("--resume goes on with the file that --out names.")
    log, started = None, perf_counter()
    try:
        with ExitStack() as stack:
            beams, sweep, setup = _of_link(config, link) if device is None else _of_device(stack, device, out)
            beams.check_room(repeat)
            width = len(beams.columns)
            if out is not None:
                log = stack.enter_context(open_log(out, beams.head(setup), len(beams.keys), width, resume))
            else:
                log = ReadingLog(width, len if as_json else sys.stdout.write)
                echo(beams.head().rstrip()) if not as_json else None
            repeat = max(repeat, -(-len(log.readings_db) // beams.size))  # a sweep that was begun is finished
            wanted, shown = repeat * beams.size, out is None and not as_json and sys.stdout.isatty()
            bar = nullcontext(int) if shown else progress_bar("Sweeping", wanted - len(log.readings_db))
            with bar as advance:
                while len(log.readings_db) < wanted:
                    for readings_db in sweep(len(log.readings_db) % beams.size):
                        log.add(readings_db, beams.keys_of_row)
                        sys.stdout.flush()
                        advance(len(readings_db))
    finally:
        heard = (
            log is not None
            and log.readings_db
            and _report(beams, log, repeat, perf_counter() - started, out, as_json)
        )
    if not heard:
        raise BeamctlError("no link: nothing was heard on any beam; check that the transmitter is on")


def _of_device(stack: ExitStack, device: str, out: Path | None) -> tuple[Description, Sweep, str]:
    from controller.campaigns.log import setup_digest
    from controller.campaigns.sweeps import description_of, sweep_from

    radio = stack.enter_context(opened(device))
    setup = "" if out is None else setup_digest(device, radio, out)
    return description_of(radio), lambda first: sweep_from(radio, first), setup


def _of_link(config: Path | None, link: str | None) -> tuple[Description, Sweep, str]:
    """Ask for one sweep at a time, so that the link is back on its beam between them."""
    from urllib.parse import quote

    import numpy as np

    from controller.daemon.control.client import Client
    from drivers.recording.saved import Description

    client = Client(config)
    first_reply = client.request("sweep", link=link)
    unused = [first_reply.pop("sweep_db")]

    def sweep(first: int) -> Iterable[list[float | None]]:
        reply = first_reply | {"sweep_db": unused.pop()} if unused else client.request("sweep", link=link)
        readings_db = np.array(reply.pop("sweep_db"), float).ravel().tolist()
        if any(reply.get(name) != first_reply.get(name) for name in ("ids", "rx_ids", "stations")):
            raise BeamctlError("the link's beams changed between two sweeps; sweep again")
        return [readings_db[first:]]

    comments = first_reply | {"ids": " ".join(map(str, first_reply["ids"]))}
    return Description.of_comments(comments), sweep, f"link {quote(link or '')}"


def _report(
    beams: Description, log: ReadingLog, repeat: int, seconds: float, out: Path | None, as_json: bool
) -> bool:
    """Print what was measured, and return whether anything was heard."""
    import numpy as np

    from controller.campaigns.sweeps import strongest_beams

    readings_db = np.asarray(log.readings_db)
    count, begun = divmod(len(readings_db), beams.size)
    sweeps_db = np.append(readings_db, np.full(-begun % beams.size, np.nan)).reshape(-1, *beams.shape)
    best: dict[str, dict[str, Any]] = strongest_beams(beams, sweeps_db)
    if as_json:
        report = {
            "file": out,
            "sweeps": count,
            "complete": count == repeat,
            "probes": len(readings_db) // (len(beams.stations) or 1),
            "seconds": seconds,
            **({"stations": best} if beams.stations else best[""]),
            "unit": beams.unit,
            "layout": beams.codebook.layout,
            "ids": beams.codebook.probe_ids,
            "sweeps_db": sweeps_db[:count],
            "unfinished_db": readings_db[count * beams.size :],
        }
        rx = beams.rx_codebook
        print_json(report | ({"rx_layout": rx.layout, "rx_ids": rx.probe_ids} if rx else {}))
    else:
        made = f"{count:,}" if count == repeat else f"{count:,} of {repeat:,}"
        lines = [f"{made} sweep{'s' * (repeat > 1)} of {beams.size_text} in {format_seconds(seconds)}"]
        lines[0] += f", and {begun:,} readings of the next" * bool(begun)
        if out is not None:
            lines[0] += f", saved to {out}" + "; go on with --resume" * (count < repeat)
        for station, found in best.items():
            if found["beam"] is not None:
                pair = f" to rx beam {found['rx_beam']}" if "rx_beam" in found else ""
                whose = f" for {station}" if station else ""
                lines.append(
                    f"strongest{whose}: beam {found['beam']}{pair} at {found['rss_db']:.1f} {beams.unit}"
                )
        echo("\n".join(lines), err=out is None)
    return any(found["beam"] is not None for found in best.values())
