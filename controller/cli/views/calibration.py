"""What `beamctl calibrate` prints."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli.views.output import print_table

if TYPE_CHECKING:
    from controller.calibration.procedure import Outcome


def calibration_document(outcome: Outcome, out: Path, unit: str, readings: int) -> dict[str, object]:
    """After a fault, what would describe the array is null: it is not to be relied on."""
    fault, fit = outcome.fault, outcome.fit
    found = None if fault else outcome.calibration
    return {
        "out": out,
        "saved": fault is None,
        "fault": fault and fault.cause,
        "reason": fault and fault.message,
        "patterns": len(outcome.readings_db),
        "readings": readings,
        "unit": unit,
        "before_db": outcome.before_db,
        "after_db": outcome.after_db,
        "improvement_db": outcome.after_db - outcome.before_db,
        "residual_db": fit and fit.residual_db,
        "expected_loss_db": fit and fit.expected_loss_db,
        "sign": found and found.sign,
        "sign_checked": found and found.sign_checked,
        "dead_elements": found and found.dead_elements,
        "offsets_deg": found and [element.offset_deg for element in found.elements],
        "gains_db": found and [element.gain_db for element in found.elements],
    }


def print_calibration(outcome: Outcome, out: Path, unit: str, readings: int) -> None:
    found, fit = outcome.calibration, outcome.fit
    assert found is not None and fit is not None
    live_db = [element.gain_db for element in found.elements if not element.dead]
    before, gained = "not heard", ""
    if not math.isnan(outcome.before_db):
        before = f"{outcome.before_db:.1f} {unit}"
        gained = f", a gain of {outcome.after_db - outcome.before_db:z.1f} dB"
    unchecked = "not checked: move the source, and run again with --check-sign --azimuth DEG"
    print_table(
        [
            ("before", f"{before} with the beam on the source"),
            ("after", f"{outcome.after_db:.1f} {unit}{gained}"),
            (
                "elements",
                f"{len(live_db)} live, with gains from {min(live_db):+.1f} to {max(live_db):+.1f} dB",
            ),
            ("dead elements", ", ".join(map(str, found.dead_elements)) or "none"),
            (
                "residual",
                f"{fit.residual_db:.2f} dB; the fit should cost a beam {fit.expected_loss_db:.2f} dB",
            ),
            ("sign", f"{found.sign:+d}, {'as checked earlier' if found.sign_checked else unchecked}"),
            ("readings", f"{readings:,}"),
        ]
    )
    click.echo(
        f"\nWrote {out}. To use it, add calibration={out} to the device text, or name it in the rig file."
    )
