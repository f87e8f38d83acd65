"""`beamctl codebook`: make, import, export, show and plot codebooks."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from controller.cli.options import Number, json_option
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, print_table
from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.codebook import Codebook
    from drivers.codebook.beam import Layout

_Function = TypeVar("_Function", bound=Callable[..., None])
_ROLES = {"serve": "serving", "probe": "probe-only", "omni": "omni", "excluded": "excluded"}
_file_argument = click.argument("file", type=click.Path(path_type=Path))
_bits_option = click.option(
    "--bits",
    type=click.IntRange(1, 16),
    metavar="N",
    help="Resolution of the phase shifters; ideal if absent.",
)
_SPACING = Number(min=0.05, max=4)


_READING_OPTIONS = {
    "frequency": "Of a file that has several: in GHz or Hz, or mean.",
    "sheet": "Of a workbook.",
    "array": "Of a .mat or .npz file that has several.",
    "column": "The column of gains.",
    **{f"{axis}_column": f"The column that gives the {axis}." for axis in ("beam", "azimuth", "elevation")},
    **dict.fromkeys(("ignore", "skip", "header", "axes", "angles", "repeats"), "As for replay:."),
    **dict.fromkeys(("missing", "delimiter", "format", "pattern"), "As for replay:."),
}


def _out_option(kind: str, what: str) -> Callable[[_Function], _Function]:
    return click.option("--out", "-o", type=OutputFile(kind), required=True, metavar="FILE", help=what)


def _reading_options(function: _Function) -> _Function:
    for name, what in reversed(_READING_OPTIONS.items()):
        function = click.option(f"--{name.replace('_', '-')}", metavar="VALUE", help=what)(function)
    return function


@click.group()
def command() -> None:
    """Make, import, export, show and plot codebooks.

    A codebook lists a radio's beams and what is known of them. Any device takes one as codebook=FILE;
    with phases or patterns in it, a search needs far fewer probes.

    \b
    Examples:
      beamctl codebook make wide --elements 64 --bits 4 --out wide.yaml
      beamctl codebook export wide.yaml --unit code --bits 4 --out phases.csv
      beamctl align --device sim,codebook=wide.yaml
    """


@command.command()
@click.argument("kind", type=click.Choice(["dft", "sector", "wide"]))
@click.option(
    "--elements", required=True, metavar="N|CxR", help="Elements in a line, or columns x rows: 16x16."
)
@_bits_option
@click.option("--spacing", type=_SPACING, default=0.5, show_default=True, help="Of elements, in wavelengths.")
@click.option("--beams", metavar="N|AxE", help="Sectors, or azimuths x elevations; two an element if absent.")
@click.option("--span", metavar="DEG[xDEG]", help="Angle that the sectors cover; 120 if absent.")
@click.option(
    "--random",
    type=click.IntRange(0, 1024),
    default=0,
    metavar="N",
    help="Add pseudo-random probe-only beams.",
)
@click.option(
    "--calibration",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Correct the phases for one array, by a file from `beamctl calibrate`.",
)
@_out_option("codebook", "The codebook to write: .yaml or .csv.")
@json_option
def make(
    kind: str,
    elements: str,
    bits: int | None,
    spacing: float,
    beams: str | None,
    span: str | None,
    random: int,
    calibration: Path | None,
    out: Path,
    as_json: bool,
) -> None:
    """Make a codebook for a linear or planar array.

    \b
    dft     an orthogonal beam for each element
    sector  overlapping beams at even steps of angle
    wide    dft (or sector, with --beams or --span), and levels of wide probe-only beams

    \b
    Examples:
      beamctl codebook make dft --elements 16x16 --out planar.yaml
      beamctl codebook make sector --elements 32 --beams 64 --span 90 --bits 6 --out sectors.csv
      beamctl codebook make wide --elements 256 --bits 2 --out wide.yaml
      beamctl codebook make dft --elements 16 --bits 6 --calibration cal.yaml --out table.csv
    """
    from drivers.calibration import load_calibration
    from drivers.codebook.design import Design
    from drivers.codebook.radiation import Geometry

    geometry = Geometry(*_size("--elements", elements), spacing)
    if kind == "sector" or beams or span:
        if kind == "dft":
            raise InputError("the elements settle a DFT codebook's beams; for --beams or --span, make sector")
        twice = (
            2 * geometry.columns if geometry.columns > 1 else 1,
            2 * geometry.rows if geometry.rows > 1 else 1,
        )
        counts = _size("--beams", beams) if beams else twice
        design = Design.sectors(geometry, counts, _span(span or "120"), bits or 0)
    else:
        design = Design.dft(geometry, bits or 0)
    if kind == "wide":
        design.add_wide_beams()
    design.add_random_beams(random)
    _save(
        design.codebook(None if calibration is None else load_calibration(calibration, geometry)),
        out,
        as_json,
    )


@command.command("import")
@_file_argument
@click.option("--patterns", type=click.Path(path_type=Path), help="Measured patterns for the beams in FILE.")
@click.option(
    "--unit",
    type=click.Choice(["deg", "rad", "dB", "linear", "amplitude"], case_sensitive=False),
    help="Of the phases or gains.",
)
@click.option(
    "--elements", metavar="CxR", help="Columns x rows: of the phases' array, or to steer at angles."
)
@click.option("--spacing", type=_SPACING, help="In wavelengths; fitted to the table's angles, or else 0.5.")
@click.option(
    "--layout",
    type=click.Choice(["ordered", "dft", "grid", "unordered"]),
    help="How the serving beams lie; found from angles or patterns if absent.",
)
@click.option(
    "--only", metavar="LIST", help="Keep just these beams: ids, ranges or labels, as in 0-63,wide*."
)
@click.option("--probe-only", metavar="LIST", help="Beams that must never carry traffic, listed likewise.")
@click.option("--beams-in", type=click.Choice(["rows", "columns"]), help="Of a table or matrix.")
@click.option(
    "--side", type=click.Choice(["tx", "rx"], case_sensitive=False), help="Where the file has both."
)
@_reading_options
@_out_option("codebook", "The codebook to write: .yaml, or without patterns .csv.")
@json_option
def import_(
    file: Path,
    patterns: Path | None,
    unit: str | None,
    elements: str | None,
    spacing: float | None,
    layout: Layout | None,
    only: str | None,
    probe_only: str | None,
    out: Path,
    as_json: bool,
    **reading: str | None,
) -> None:
    """Turn weights, phases or patterns into a codebook.

    FILE is a table of beams, phases, complex weights or patterns; an HFSS, CST, MSI Planet or ns-3 file;
    a .mat, .npy or .npz; or a folder with a pattern for each beam. `beamctl inspect FILE` says how it is
    read. Where none of the options is needed, codebook=FILE reads it directly.

    \b
    Examples:
      beamctl codebook import chamber/ --out measured.yaml
      beamctl codebook import phases.csv --only 'dft[0-9]*,dftsa*' --out array.yaml
      beamctl codebook import beams.csv --patterns patterns.npz --out array.yaml
    """
    from drivers.codebook.importing import Import
    from drivers.files.source import Hints
    from drivers.options import Options

    size = _size("--elements", elements) if elements else None
    stated = Options("codebook import", (f"{name}={value}" for name, value in reading.items() if value))
    hints = Hints.of(stated)
    imported = Import(file, patterns, unit, size, spacing, layout, _items(only), _items(probe_only), hints)
    _save(imported.codebook(), out, as_json)


@command.command()
@_file_argument
@click.option(
    "--unit",
    type=click.Choice(["deg", "rad", "code"]),
    default="deg",
    show_default=True,
    help="Degrees, radians, or the phase shifter's step from 0.",
)
@_bits_option
@_out_option("phases", "The CSV table to write.")
def export(file: Path, unit: str, bits: int | None, out: Path) -> None:
    """Write each beam's phases, for loading into hardware.

    A row is a beam: its id, then a phase for each element, row by row of the array.

    \b
    Example:
      beamctl codebook export wide.yaml --unit code --bits 4 --out phases.csv
    """
    from drivers.codebook import Codebook
    from drivers.codebook.save import export_phases

    export_phases(Codebook.load(file), out, unit, bits or 0)
    echo(f"wrote {out}")


@command.command()
@_file_argument
@click.option("--list", "with_beams", is_flag=True, help="List every beam, in the order that policies see.")
@json_option
def show(file: Path, with_beams: bool, as_json: bool) -> None:
    """Say what a codebook holds, and which policy auto runs on it.

    \b
    Example:
      beamctl codebook show beams.csv --list
    """
    from drivers.codebook import Codebook

    _report(Codebook.load(file), file, as_json, with_beams)


@command.command()
@_file_argument
@click.option(
    "--beam", "beams", type=int, multiple=True, metavar="ID", help="Draw this beam; may be repeated."
)
@_out_option("plot", "The picture to write: .png, .svg or .pdf.")
def plot(file: Path, beams: tuple[int, ...], out: Path) -> None:
    """Plot a codebook's patterns or, without any, where its beams point.

    \b
    Example:
      beamctl codebook plot wide.yaml --beam 20 --beam 65 --out patterns.png
    """
    from controller.plots.codebook import plot_patterns
    from controller.plots.figure import save_figure
    from drivers.codebook import Codebook

    save_figure(plot_patterns(Codebook.load(file), list(beams), file.resolve().name), out)
    echo(f"wrote {out}")


for _subcommand in command.commands.values():
    # `main` adds --debug to this group, where it would have to stand before the subcommand.
    click.option("--debug", is_flag=True, expose_value=False, hidden=True)(_subcommand)


def _size(option: str, text: str) -> tuple[int, int]:
    from drivers.codebook.radiation import parse_size

    return parse_size(text, lambda wanted: InputError(f"{option} {text} must be {wanted}"))


def _span(text: str) -> tuple[float, float]:
    try:
        spans = [float(part) for part in text.lower().split("x")]
    except ValueError:
        spans = []
    if not (1 <= len(spans) <= 2 and all(0 < span <= 180 for span in spans)):
        raise InputError(f"--span {text} must be up to 180 degrees, or azimuth x elevation as in 90x30")
    return spans[0], spans[-1]


def _items(text: str | None) -> list[str]:
    return [] if text is None else [item.strip() for item in text.split(",")]


def _save(codebook: Codebook, out: Path, as_json: bool) -> None:
    from drivers.codebook.save import save_codebook

    save_codebook(codebook, out)
    _report(codebook, out, as_json, with_beams=False)


def _report(codebook: Codebook, file: Path, as_json: bool, with_beams: bool) -> None:
    from controller.policies.auto import policy_for
    from drivers.codebook.radiation import Patterns, Weights

    radiation, (rows, columns) = codebook.radiation, codebook.shape
    counts = {name: sum(beam.role == role for beam in codebook.beams) for role, name in _ROLES.items()}
    known, details = "nothing", ""
    if isinstance(radiation, Weights):
        array = radiation.geometry
        known, details = (
            "phases",
            f" of {array.columns} x {array.rows} elements, {array.spacing:g} wavelengths apart",
        )
    elif isinstance(radiation, Patterns):
        known, details = "patterns", f" in {len(radiation.azimuth_deg)} directions"
    if as_json:
        summary: dict[str, object] = {"file": file, "layout": codebook.layout}
        summary |= {name.replace("-", "_"): count for name, count in counts.items()}
        summary |= {"radiation": known if radiation else None, "policy": policy_for(codebook)}
        print_json(summary | ({"beams": codebook.beams} if with_beams else {}))
        return
    grid = f", {columns} azimuths x {rows} elevations" * (codebook.layout == "grid")
    print_table(
        [
            ("codebook", str(file)),
            ("beams", ", ".join(f"{count} {name}" for name, count in counts.items() if count)),
            ("layout", codebook.layout + grid),
            ("radiation", known + details if radiation else "not known"),
            ("auto runs", policy_for(codebook)),
        ]
    )
    if with_beams:
        click.echo()
        _print_beams(codebook)


def _print_beams(codebook: Codebook) -> None:
    free = list(dict.fromkeys(name for beam in codebook.beams for name in beam.columns))
    rows = [["id", "azimuth", "elevation", "role", *free]]
    for beam in codebook.beams:
        angles = ["" if angle is None else f"{angle:.2f}" for angle in (beam.azimuth_deg, beam.elevation_deg)]
        rows.append(
            [str(beam.id), *angles, _ROLES[beam.role], *(beam.columns.get(name, "") for name in free)]
        )
    print_table(rows)
