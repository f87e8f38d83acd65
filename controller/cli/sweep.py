"""`beamctl sweep`: measure every beam, and save the readings for `replay:`."""

import sys
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from controller.cli import options
from controller.cli.opening import opened
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, progress_bar
from controller.formatting import format_seconds
from drivers.errors import BeamctlError


@click.command()
@options.device_or_link_options
@click.option("-o", "--out", type=OutputFile("sweeps"), help="The CSV file to save; otherwise it is printed.")
@click.option("--repeat", type=options.COUNT, default=1, metavar="N", help="Sweeps to make.")
@options.resume_option
@options.json_option
def command(device: Any, out: Path | None, repeat: int, resume: bool, as_json: bool, **daemon: Any) -> None:
    """Measure every beam, and save the readings for replay.

    It only measures: no beam is selected, and a daemon's link stays on its beam. Where both ends steer,
    every pair of beams is measured. Each reading is written as it comes, so an interruption loses none.
    Exits with 1 if nothing is heard, or the meter is stuck, clipping or late.

    \b
    Examples:
      beamctl sweep --device sim,beams=64 --repeat 10 --out sweeps.csv
      beamctl sweep --device sim,beams=64 --repeat 20 --out sweeps.csv --resume
      beamctl align --device replay:sweeps.csv
      beamctl sweep --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.campaigns.repeated import SweepCampaign
    from controller.campaigns.sweeps import LinkSweeps, RadioSweeps
    from controller.daemon.control.client import Client

    options.check_device_or_link(device, **daemon)
    if resume and out is None:
        raise click.UsageError("--resume goes on with the file that --out names.")
    campaign = None
    try:
        with ExitStack() as stack:
            source: RadioSweeps | LinkSweeps
            if device is None:
                source = LinkSweeps(Client(daemon["config"]).request, daemon["link"])
            else:
                source = RadioSweeps(stack.enter_context(opened(device)))
            campaign = SweepCampaign(source, repeat)
            if out is not None:
                head = source.beams.head(source.setup(device, out))
                stack.enter_context(campaign.log.in_file(out, head, resume))
            elif not as_json:
                campaign.log.write = partial(click.echo, nl=False)
                campaign.log.write(source.beams.head())
            on_screen = out is None and not as_json and sys.stdout.isatty()  # the readings are the progress
            with nullcontext(int) if on_screen else progress_bar("Sweeping", campaign.lacking) as advance:
                campaign.run(advance)
    finally:
        if campaign is not None and campaign.log.readings_db:
            report = {"file": out} | campaign.report()
            if as_json:
                print_json(report)
            else:
                echo(_summary(report, repeat, campaign.size_text), err=out is None)
    if all(found["beam"] is None for found in report.get("stations", {"": report}).values()):
        raise BeamctlError("no link: nothing was heard on any beam; check that the transmitter is on")


def _summary(report: dict[str, Any], wanted: int, size: str) -> str:
    made = f"{report['sweeps']:,}" + f" of {wanted:,}" * (not report["complete"])
    text = f"{made} sweep{'s' * (wanted > 1)} of {size} in {format_seconds(report['seconds'])}"
    if begun := len(report["unfinished_db"]):
        text += f", and {begun:,} readings of the next"
    if report["file"] is not None:
        text += f", saved to {report['file']}"
        text += "" if report["complete"] or report["fault"] else "; go on with --resume"
    for station, found in report.get("stations", {"": report}).items():
        if found["beam"] is not None:
            whose = f" for station {station}" if station else ""
            beam = f"beam {found['beam']}" + (f" to rx beam {found['rx_beam']}" if "rx_beam" in found else "")
            text += f"\nstrongest{whose}: {beam} at {found['rss_db']:.1f} {report['unit']}"
            text += f", and {found['ties']:,} more read the same; does the meter clip?" * bool(found["ties"])
    return text
