"""`beamctl sweep`: measure every beam, and save the readings for `replay:`."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.opening import opened
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, progress_bar
from controller.measurement.units import format_seconds
from drivers.errors import BeamctlError

if TYPE_CHECKING:
    from controller.campaigns.repeated import SweepCampaign


@click.command()
@options.device_or_link_options
@click.option(
    "-o", "--out", type=OutputFile("sweeps"), help="The CSV file to save; without it the CSV is printed."
)
@click.option(
    "--repeat", type=click.IntRange(min=1), default=1, show_default=True, metavar="N", help="Sweeps to make."
)
@options.resume_option
@options.json_option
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
    from controller.campaigns.repeated import LinkSweeps, RadioSweeps, SweepCampaign
    from controller.daemon.control.client import Client

    options.check_device_or_link(device, link, config)
    if resume and out is None:
        raise click.UsageError("--resume goes on with the file that --out names.")
    campaign = None
    try:
        with ExitStack() as stack:
            if device is None:
                campaign = SweepCampaign(LinkSweeps(Client(config).request, link), repeat)
            else:
                campaign = SweepCampaign(RadioSweeps(stack.enter_context(opened(device)), device), repeat)
            stack.enter_context(campaign.log_to(out, resume, None if as_json else sys.stdout))
            on_screen = out is None and not as_json and sys.stdout.isatty()  # the readings are the progress
            campaign.run(
                int if on_screen else stack.enter_context(progress_bar("Sweeping", campaign.lacking))
            )
    finally:
        if campaign is not None and campaign.log.readings_db:
            report = {"file": out} | campaign.report()
            if as_json:
                print_json(report)
            else:
                echo(_summary(report, campaign), err=out is None)
    if all(found["beam"] is None for found in report.get("stations", {"": report}).values()):
        raise BeamctlError("no link: nothing was heard on any beam; check that the transmitter is on")


def _summary(report: dict[str, Any], campaign: SweepCampaign) -> str:
    made = f"{report['sweeps']:,}" + f" of {campaign.wanted:,}" * (not report["complete"])
    seconds = format_seconds(report["seconds"])
    text = f"{made} sweep{'s' * (campaign.wanted > 1)} of {campaign.size_text} in {seconds}"
    if begun := len(report["unfinished_db"]):
        text += f", and {begun:,} readings of the next"
    if report["file"] is not None:
        text += f", saved to {report['file']}" + "; go on with --resume" * (not report["complete"])
    for station, found in report.get("stations", {"": report}).items():
        if found["beam"] is not None:
            whose = f" for station {station}" if station else ""
            pair = f" to rx beam {found['rx_beam']}" if "rx_beam" in found else ""
            text += (
                f"\nstrongest{whose}: beam {found['beam']}{pair} at {found['rss_db']:.1f} {report['unit']}"
            )
    return text
