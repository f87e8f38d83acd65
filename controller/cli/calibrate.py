"""`beamctl calibrate`: find each element's phase and gain from power readings."""

from __future__ import annotations

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli.opening import opened
from controller.cli.options import Number, device_option, json_option, seed_option
from controller.cli.outputs import OutputFile
from controller.cli.views.calibration import print_calibration, print_sign
from controller.cli.views.output import echo, progress_bar, warn
from drivers.errors import BeamctlError, InputError

if TYPE_CHECKING:
    from controller.calibration.procedure import Outcome
    from controller.calibration.reader import PatternReader
    from drivers.calibration import Calibration

_ANGLE = Number(-90, 90)


@click.command()
@device_option()
@click.option(
    "--out",
    "-o",
    type=OutputFile("calibration", updates=True),
    required=True,
    metavar="FILE",
    help="The calibration to write: .yaml.",
)
@click.option("--azimuth", type=_ANGLE, default=0.0, metavar="DEG", help="The source's, if not at broadside.")
@click.option("--elevation", type=_ANGLE, default=0.0, metavar="DEG", help="The source's, likewise.")
@click.option(
    "--check-sign",
    is_flag=True,
    help="The source has been moved to --azimuth: settle the shifters' sign in the file of --out.",
)
@click.option(
    "--patterns",
    type=click.IntRange(min=1),
    metavar="N",
    help="Random patterns to read: 6 an element unless set, and 24 more if the signal is noisy.",
)
@click.option(
    "--end",
    type=click.Choice(["tx", "rx"]),
    default="tx",
    help="Where both ends steer: tx is the rig's steerer, and rx its rx_steerer.",
)
@seed_option
@click.option("--plot", type=OutputFile("plot"), help="Draw the elements and the fit (.png, .svg or .pdf).")
@json_option
def command(
    device: str,
    out: Path,
    azimuth: float,
    elevation: float,
    check_sign: bool,
    patterns: int | None,
    end: str,
    seed: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Find each element's phase and gain from power readings.

    Put a steady source in front of the array, and keep both still. The device must take phases: a rig
    with `elements`, or the simulator. A fit that cannot be trusted is not saved, and the exit code is 1.

    \b
    Examples:
      beamctl calibrate --device rig:array.yaml --out cal.yaml --plot cal.png
      beamctl calibrate --device rig:array.yaml --out cal.yaml --check-sign --azimuth 30
      beamctl calibrate --device sim,beams=16,uncalibrated=1 --out cal.yaml
    """
    from controller.calibration.reader import Budget, PatternReader
    from drivers.calibration import load_calibration, phase_arrays, save_calibration
    from drivers.radio import unit_of

    if check_sign and (patterns or plot):
        raise click.UsageError("--check-sign reads no patterns and draws no plot.")
    if check_sign and not out.exists():
        raise InputError(f"{out} does not exist; calibrate first, without --check-sign")
    source_deg = azimuth, elevation
    with opened(_uncorrected(device, end, source_deg)) as radio:
        if (array := phase_arrays(radio).get(end)) is None:
            raise InputError(f"the {end} end of this device takes no phases; check --end")
        unit, budget = unit_of(radio).removesuffix(" SINR"), Budget()
        reader = PatternReader(array, None, budget, interference=False)
        if check_sign:
            old = load_calibration(out, reader.geometry)
            calibration = _check_sign(reader, old, source_deg)
        else:
            outcome = _measure(reader, patterns, source_deg, out, seed)
    if reader.warning:
        warn(reader.warning)
    if check_sign:
        save_calibration(
            out, calibration, f"The sign was checked on {date.today()}, from azimuth {azimuth:g}."
        )
        return print_sign(calibration.sign, calibration.sign != old.sign, out, budget.probes, as_json)

    failure = (
        outcome.fault
        and f"{outcome.fault.message}\n{out} {'is left as it was' if out.exists() else 'was not written'}"
    )
    if outcome.calibration is not None and failure is None:
        try:
            save_calibration(out, outcome.calibration, f"Measured on {date.today()}.")
        except BeamctlError as error:
            failure = f"{error}\nthe calibration is printed instead; copy it into a file"
    print_calibration(outcome, device, out, not failure, unit, budget.probes, as_json)
    if plot is not None:
        from controller.plots.calibration import plot_calibration
        from controller.plots.figure import save_figure

        save_figure(plot_calibration(outcome, device, unit), plot)
    if failure:
        raise BeamctlError(failure) if outcome.fault else InputError(failure)
    return None


def _uncorrected(device: str, end: str, source_deg: tuple[float, float]) -> str:
    """Return the device without its calibration, which may be the very file that is about to be written."""
    from drivers.spec import DeviceSpec

    spec = DeviceSpec(device)
    options = dict(spec.values)
    if spec.kind == "rig":
        own = "rx_calibration" if end == "rx" else "calibration"
        options = {"calibration": "optional", "rx_calibration": "optional"} | options | {own: "none"}
    elif spec.kind == "sim":
        options["calibration"] = "none"
        if not options.keys() & {"channel", "rays", "scene", "surface"}:
            options = {"paths": "1", "azimuth": str(source_deg[0]), "elevation": str(source_deg[1])} | options
    return ",".join([spec.address, *map("=".join, options.items())])


def _measure(
    reader: PatternReader, patterns: int | None, source_deg: tuple[float, float], out: Path, seed: int
) -> Outcome:
    from controller.calibration.procedure import calibrate, pattern_counts
    from drivers.calibration import load_calibration

    sign = None
    with suppress(
        InputError
    ):  # the sign is how the array is built, so one that was checked outlives the offsets
        old = load_calibration(out, reader.geometry)
        sign = old.sign if old.sign_checked else None
    for count in pattern_counts(reader.geometry.elements, patterns):
        why = "The signal is noisy. " * (reader.budget.probes > 0)
        echo(f"{why}Reading {count:,} random patterns; keep the source and the array still.", err=True)
        reader.forget()
        with progress_bar("Calibrating", count) as reader.budget.advance:
            outcome = calibrate(reader, count, source_deg, sign, seed)
        if outcome.fault is None or outcome.fault.cause != "noise":
            break
    return outcome


def _check_sign(reader: PatternReader, old: Calibration, source_deg: tuple[float, float]) -> Calibration:
    from controller.calibration.sign import check_sign, sweep_slopes

    with progress_bar("Sweeping", len(sweep_slopes(reader.geometry))) as reader.budget.advance:
        return check_sign(reader, old, source_deg)
