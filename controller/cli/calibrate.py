"""`beamctl calibrate`: find each element's phase and gain from power readings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli.options import Number, OutputFile, device_option, json_option
from controller.cli.views.output import print_json, progress_bar
from drivers.errors import BeamctlError, InputError

if TYPE_CHECKING:
    from controller.calibration.procedure import Outcome
    from drivers.calibration import PhaseShifters

_ANGLE = Number(-90, 90)


@click.command()
@device_option()
@click.option(
    "--out", "-o", type=OutputFile(), required=True, metavar="FILE", help="The calibration to write: .yaml."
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
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of the patterns."
)
@click.option("--plot", type=OutputFile(), help="Draw the elements and the fit (.png, .svg or .pdf).")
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
    from controller.cli.views.calibration import calibration_document, print_calibration
    from controller.plots.figure import check_plot_file, save_figure
    from drivers.calibration import save_calibration

    if check_sign and (patterns or plot):
        raise click.UsageError("--check-sign reads no patterns and draws no plot.")
    if plot is not None:
        check_plot_file(plot)
    _check_out(out)
    source_deg = azimuth, elevation
    with _open_shifters(device, end, source_deg) as (shifters, unit):
        if check_sign:
            _settle_sign(shifters, source_deg, out, as_json)
            return
        outcome, readings = _measure(shifters, patterns, source_deg, _checked_sign(out, shifters), seed)
    if outcome.fault is None:
        assert outcome.calibration is not None
        save_calibration(out, outcome.calibration, f"Measured on {date.today()}.")
    if as_json:
        print_json({"device": device, **calibration_document(outcome, out, unit, readings)})
    elif outcome.fault is None:
        print_calibration(outcome, out, unit, readings)
    if plot is not None:
        from controller.plots.calibration import plot_calibration

        save_figure(plot_calibration(outcome, device, unit), plot)
    if outcome.fault is not None:
        kept = "is left as it was" if out.exists() else "was not written"
        raise BeamctlError(f"{outcome.fault.message}\n{out} {kept}")


def _check_out(out: Path) -> None:
    """A slip such as --out rig.yaml must not cost the user that file."""
    from drivers.calibration import HEADING, Calibration
    from drivers.files.config import load_yaml

    if not out.is_file():
        return
    with suppress(InputError):
        load_yaml(out, Calibration)
        return
    with suppress(OSError), out.open(errors="replace") as file:
        if HEADING.startswith(file.read(len(HEADING))):  # a damaged calibration, or an empty file
            return
    raise InputError(f"{out} exists and is no calibration; give --out another name, or remove that file")


@contextmanager
def _open_shifters(
    device: str, end: str, source_deg: tuple[float, float]
) -> Iterator[tuple[PhaseShifters, str]]:
    from drivers.radio import unit_of
    from drivers.registry import open_radio
    from drivers.spec import DeviceSpec

    spec = DeviceSpec(device)
    options = dict(spec.values)
    if spec.kind in ("rig", "sim"):
        # The device may name the very file that is about to be written.
        options["rx_calibration" if end == "rx" and spec.kind == "rig" else "calibration"] = "none"
    if spec.kind == "sim" and not options.keys() & {"channel", "rays", "scene"}:
        options = {"paths": "1", "azimuth": str(source_deg[0]), "elevation": str(source_deg[1])} | options
    if spec.kind in ("replay", "serial", "rfc2217", "socket", "zmq"):
        raise _takes_no_phases(spec.address)
    with open_radio(",".join([spec.address, *map("=".join, options.items())])) as radio:
        if not hasattr(radio, "phase_shifters"):
            raise _takes_no_phases(spec.address)
        yield radio.phase_shifters(end), unit_of(radio)


def _takes_no_phases(address: str) -> InputError:
    return InputError(
        f"device {address} takes a beam's index, but calibrating needs to set each element's phase; "
        "describe the array in a rig file with `elements` (docs/calibration.md)"
    )


def _checked_sign(out: Path, shifters: PhaseShifters) -> int | None:
    """The sign is how the array is built, so one that was checked outlives the offsets."""
    from drivers.calibration import load_calibration

    with suppress(InputError):
        if (old := load_calibration(out, shifters.geometry)).sign_checked:
            return old.sign
    return None


def _measure(
    shifters: PhaseShifters,
    patterns: int | None,
    source_deg: tuple[float, float],
    sign: int | None,
    seed: int,
) -> tuple[Outcome, int]:
    """Return the outcome, and how many readings it took."""
    from controller.calibration.pattern_reader import PatternReader
    from controller.calibration.procedure import CHECK_READINGS, calibrate, pattern_counts

    readings = 0
    for count in pattern_counts(shifters.geometry.elements, patterns):
        why = "The signal is noisy. " * (readings > 0)
        click.echo(f"{why}Reading {count:,} random patterns; keep the source and the array still.", err=True)
        with progress_bar("Calibrating", count + CHECK_READINGS) as advance:
            reader = PatternReader(shifters, advance)
            outcome = calibrate(reader, count, source_deg, sign, seed)
        readings += reader.readings
        if outcome.fault is None or outcome.fault.cause != "noise":
            break
    return outcome, readings


def _settle_sign(shifters: PhaseShifters, source_deg: tuple[float, float], out: Path, as_json: bool) -> None:
    from controller.calibration.pattern_reader import PatternReader
    from controller.calibration.sign import check_sign, sweep_slopes
    from drivers.calibration import load_calibration, save_calibration

    if not out.exists():
        raise InputError(f"{out} does not exist; calibrate first, without --check-sign")
    old = load_calibration(out, shifters.geometry)
    with progress_bar("Sweeping", len(sweep_slopes(shifters.geometry))) as advance:
        reader = PatternReader(shifters, advance)
        new = check_sign(reader, old, source_deg)
    save_calibration(out, new, f"The sign was checked on {date.today()}, from azimuth {source_deg[0]:g}.")
    changed = new.sign != old.sign
    if as_json:
        print_json({"out": out, "readings": reader.readings, "sign": new.sign, "sign_changed": changed})
    else:
        found = "angles were mirrored, and are now right" if changed else "angles were right"
        click.echo(f"The shifters' sign is {new.sign:+d}: {found}. Wrote {out}.")
