"""What `beamctl calibrate` prints."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli.views.output import echo, print_json, print_table

if TYPE_CHECKING:
    from controller.calibration.procedure import Outcome

_FIGURES = "patterns", "before_db", "after_db", "residual_db", "expected_loss_db"


def print_calibration(
    outcome: Outcome, device: str, out: Path, saved: bool, unit: str, readings: int, as_json: bool
) -> None:
    from drivers.calibration import calibration_text

    fault, gain_db = outcome.fault, outcome.after_db - outcome.before_db
    found = None if fault else outcome.calibration  # after a fault, it is not to be relied on
    if as_json:
        report = {"device": device, "out": out, "saved": saved, "readings": readings, "unit": unit}
        report |= {
            "fault": fault and fault.cause,
            "reason": fault and fault.message,
            "improvement_db": gain_db,
        }
        report |= {name: getattr(outcome, name) for name in _FIGURES}
        report |= {name: found and getattr(found, name) for name in ("sign", "sign_checked", "dead_elements")}
        report["offsets_deg"] = found and [element.offset_deg for element in found.elements]
        report["gains_db"] = found and [element.gain_db for element in found.elements]
        print_json(report)
    elif found is not None:
        live_db = [element.gain_db for element in found.elements if not element.dead]
        before = "not heard" if math.isnan(gain_db) else f"{outcome.before_db:.1f} {unit}"
        unchecked = "not checked: move the source, and run again with --check-sign --azimuth DEG"
        rows = {
            "before": f"{before} with the beam on the source",
            "after": f"{outcome.after_db:.1f} {unit}"
            + f", a gain of {gain_db:z.1f} dB" * math.isfinite(gain_db),
            "elements": f"{len(live_db)} live, with gains from {min(live_db):+.1f} to {max(live_db):+.1f} dB",
            "dead elements": ", ".join(map(str, found.dead_elements)) or "none",
            "residual": f"{outcome.residual_db:.2f} dB; "
            f"the fit should cost a beam {outcome.expected_loss_db:.2f} dB",
            "sign": f"{found.sign:+d}, {'as checked earlier' if found.sign_checked else unchecked}",
            "readings": f"{readings:,}",
        }
        print_table([*rows.items()])
        use = f"To use it, add calibration={out} to the device text, or name it in the rig file."
        echo(f"\nWrote {out}. {use}" if saved else f"\n{calibration_text(found, '')}")


def print_sign(sign: int, changed: bool, out: Path, readings: int, as_json: bool) -> None:
    if as_json:
        print_json({"out": out, "readings": readings, "sign": sign, "sign_changed": changed})
    else:
        found = "angles were mirrored, and are now right" if changed else "angles were right"
        echo(f"The shifters' sign is {sign:+d}: {found}. Wrote {out}.")
