"""`beamctl refine`: set every element's phase for the present channel."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from controller.cli import options
from controller.cli.opening import opened
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, print_table, progress_bar, warn
from drivers.errors import BeamctlError, InputError

_ARRAYS = "phases_rad", "rx_phases_rad", "readings_db"
_USUAL_AN_ELEMENT = 3, 8  # probes, without and with interference; they only scale the progress bar


@click.command()
@options.device_option()
@options.sigma_option
@options.floor_option
@options.seed_option
@click.option("--max-probes", type=click.IntRange(min=1), metavar="N", help="Stop after this many probes.")
@click.option(
    "--deadline", "deadline_s", type=options.POSITIVE, metavar="SECONDS", help="Stop after this long."
)
@click.option(
    "--out", "-o", type=OutputFile("codebook"), help="Save the phases as a codebook: .yaml or .csv."
)
@click.option("--rx-out", type=OutputFile("codebook"), help="The same for a receiver that takes phases.")
@click.option("--plot", type=OutputFile("plot"), help="Draw the readings and phases (.png, .svg or .pdf).")
@options.json_option
def command(
    device: str, out: Path | None, rx_out: Path | None, plot: Path | None, as_json: bool, **limits: Any
) -> None:
    """Set each element's phase for the present channel.

    The array ends on the refined phases, or on its codebook's best beam if that reads as well. Exits with 1
    if there is no signal, or the channel drifts, or the meter is faulty. Ctrl-C keeps the best so far.

    \b
    Examples:
      beamctl refine --device sim,channel=cdl-b,beams=32,bits=6,coherent=1,sigma=0.5
      beamctl refine --device rig:surface.yaml --out beam.yaml --plot refine.png
    """
    import numpy as np

    from controller.calibration.refinement import Interrupted, refine
    from drivers.calibration import geometry_of, phase_arrays, save_beam
    from drivers.radio import unit_of

    outs = {end: path for end, path in (("tx", out), ("rx", rx_out)) if path is not None}
    with opened(device) as radio:
        arrays, unit = phase_arrays(radio), unit_of(radio)
        for end, path in outs.items():
            if end not in arrays or path.suffix.lower() not in (".yaml", ".yml", ".csv"):
                raise InputError(f"{path}: needs a name in .yaml or .csv, and a {end} end that takes phases")
        elements = sum(geometry_of(array).elements for array in arrays.values())
        usual = _USUAL_AN_ELEMENT["SINR" in unit] * elements
        try:
            with progress_bar("Refining", min(usual, limits["max_probes"] or usual)) as advance:
                result = refine(radio, **limits, progress=advance)
        except Interrupted as interruption:
            result = interruption.result
    phases_rad = {"tx": result.phases_rad, "rx": result.rx_phases_rad}
    degrees = {end: np.degrees(rad).round(3) for end, rad in phases_rad.items() if rad is not None}
    if as_json:
        report = {"phases_deg": degrees.get("tx"), "rx_phases_deg": degrees.get("rx"), "unit": unit}
        print_json(report | {name: value for name, value in vars(result).items() if name not in _ARRAYS})
    elif result.fault is None and math.isfinite(result.rss_db):
        beam = f"beam {result.beam}" + f", rx {result.rx_beam}" * (result.rx_beam is not None)
        gain = f"{result.gain_db or 0:.1f} dB over" if result.refined else "none, so it stays on"
        rows = [("SINR" if "SINR" in unit else "RSS", f"{result.rss_db:.1f} {unit.removesuffix(' SINR')}")]
        rows += [("gain", f"{gain} {beam}")] * (result.gain_db is not None) + [
            ("probes", f"{result.probes:,}")
        ]
        rows += [(f"{end} phases, deg", " ".join(f"{x:g}" for x in row)) for end, row in degrees.items()]
        print_table(rows)
    if result.warning:
        warn(result.warning)
    if result.cut_short:
        warn(f"cut short by {result.cut_short.replace('_', ' ')}, so this is the best so far")
    for end, path in outs.items():
        if result.fault is None and (rad := phases_rad[end]) is not None:
            save_beam(path, arrays[end], rad)
            echo(f"Wrote {path}; name it as the steerer's `codebook`.", err=True)
    if plot is not None:
        from controller.plots.calibration import plot_refinement
        from controller.plots.figure import save_figure

        save_figure(plot_refinement(result, device, unit), plot)
    if result.fault is not None:
        raise BeamctlError(result.reason)
    if result.cut_short == "interrupt":
        raise click.Abort
