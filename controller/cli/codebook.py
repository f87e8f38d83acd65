"""`beamctl codebook`: make, import, export, show and plot codebooks."""

from functools import partial
from pathlib import Path
from typing import Any, get_args

import click

from controller.cli.options import Number, json_option
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, print_table
from drivers.codebook import Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError

_ROLES = {"serve": "serving", "probe": "probe-only", "omni": "omni", "excluded": "excluded"}
_PATH, _SPACING = click.Path(path_type=Path), Number(min=0.05, max=4)
_LAYOUTS, _PHASE_UNITS = click.Choice(get_args(Layout)), click.Choice(["deg", "rad", "code"])
_file_argument = click.argument("file", type=_PATH)
_BITS = click.IntRange(1, 16)
_bits_option = click.option("--bits", type=_BITS, metavar="N", help="Of the phase shifters; ideal if absent.")
_out_option = partial(click.option, "--out", "-o", required=True, metavar="FILE")

# The fields of `Hints`, which checks them.
_READING_OPTIONS = {
    "unit": "Of phases: deg or rad. Of gains: dB, linear or amplitude.",
    "elements": "Columns x rows: of the phases' array, or to steer at angles.",
    "beams_in": "Of a table or matrix: rows or columns.",
    "side": "Where the file has both: tx or rx.",
    "frequency": "Of a file that has several: in GHz or Hz, or mean.",
    "sheet": "Of a workbook.",
    "array": "Of a .mat or .npz file that has several.",
    "column": "The column of gains.",
    **{f"{axis}_column": f"The column that gives the {axis}." for axis in ("beam", "azimuth", "elevation")},
    **dict.fromkeys(("ignore", "skip", "header", "axes", "angles", "repeats"), "As for replay:."),
    **dict.fromkeys(("missing", "delimiter", "format", "pattern"), "As for replay:."),
}


def _span(text: str) -> tuple[float, float]:
    spans = [Number(0, 180, min_open=True)(part) for part in text.lower().split("x", 1)]
    return spans[0], spans[-1]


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
@click.option("--elements", required=True, metavar="N|CxR", help="In a line, or columns x rows: 16x16.")
@_bits_option
@click.option("--spacing", type=_SPACING, default=0.5, help="Of elements, in wavelengths.")
@click.option("--beams", metavar="N|AxE", help="Sectors, or azimuths x elevations; two an element if absent.")
@click.option("--span", type=_span, metavar="DEG[xDEG]", help="Angle that the sectors cover; 120 if absent.")
@click.option("--random", type=click.IntRange(0, 1024), metavar="N", help="Add random probe-only beams.")
@click.option("--calibration", type=_PATH, metavar="FILE", help="Correct the phases; see beamctl calibrate.")
@_out_option(type=OutputFile("codebook"), help="The codebook to write: .yaml or .csv.")
@json_option
def make(kind: str, elements: str, beams: str | None, span: Any, **options: Any) -> None:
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
    from drivers.codebook.importing import parse_elements
    from drivers.codebook.radiation import Geometry
    from drivers.codebook.save import save_codebook

    geometry, bits = Geometry(*parse_elements(elements), options["spacing"]), options["bits"] or 0
    if kind == "sector" or beams or span:
        if kind == "dft":
            raise InputError("the elements settle a DFT codebook's beams; for --beams or --span, make sector")
        across, up = (2 * count if count > 1 else 1 for count in (geometry.columns, geometry.rows))
        counts = parse_elements(beams, "--beams") if beams else (across, up)
        design = Design.sectors(geometry, counts, span or (120, 120), bits)
    else:
        design = Design.dft(geometry, bits)
    if kind == "wide":
        design.add_wide_beams()
    design.add_random_beams(options["random"] or 0)
    calibration = options["calibration"] and load_calibration(options["calibration"], geometry)
    save_codebook(codebook := design.codebook(calibration), options["out"])
    _report(codebook, options["out"], options["as_json"])


@command.command("import")
@_file_argument
@click.option("--patterns", type=_PATH, help="Measured patterns for the beams in FILE.")
@click.option("--spacing", type=_SPACING, help="In wavelengths; fitted to the table's angles, or else 0.5.")
@click.option("--layout", type=_LAYOUTS, help="Of the serving beams; else found from angles or patterns.")
@click.option("--only", metavar="LIST", help="Keep just these ids, ranges or labels, as in 0-63,wide*.")
@click.option("--probe-only", metavar="LIST", help="Beams that must never carry traffic, listed likewise.")
@_out_option(type=OutputFile("codebook"), help="The codebook to write: .yaml, or without patterns .csv.")
@json_option
def import_(file: Path, out: Path, as_json: bool, **options: Any) -> None:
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
    from drivers.codebook.importing import import_codebook
    from drivers.codebook.save import save_codebook
    from drivers.files.source import Hints
    from drivers.options import Options

    stated = [f"{name}={value}" for name in _READING_OPTIONS if (value := options.pop(name))]
    codebook = import_codebook(file, Hints.of(Options("codebook import", stated)), **options)
    save_codebook(codebook, out)
    _report(codebook, out, as_json)


@command.command()
@_file_argument
@click.option("--unit", type=_PHASE_UNITS, default="deg", help="A code is a step from 0.")
@_bits_option
@_out_option(type=OutputFile("phases"), help="The CSV table to write.")
def export(file: Path, unit: str, bits: int | None, out: Path) -> None:
    """Write each beam's phases, for loading into hardware.

    A row is a beam: its id, then a phase for each element, row by row of the array.

    \b
    Example:
      beamctl codebook export wide.yaml --unit code --bits 4 --out phases.csv
    """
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
    _report(Codebook.load(file), file, as_json, with_beams)


@command.command()
@_file_argument
@click.option("--beam", "beams", type=int, multiple=True, metavar="ID", help="One to draw; may be repeated.")
@_out_option(type=OutputFile("plot"), help="The picture to write: .png, .svg or .pdf.")
def plot(file: Path, beams: tuple[int, ...], out: Path) -> None:
    """Plot a codebook's patterns or, without any, where its beams point.

    \b
    Example:
      beamctl codebook plot wide.yaml --beam 20 --beam 65 --out patterns.png
    """
    from controller.plots.codebook import plot_patterns
    from controller.plots.figure import save_figure

    save_figure(plot_patterns(Codebook.load(file), list(beams), file.resolve().name), out)
    echo(f"wrote {out}")


for _name, _what in _READING_OPTIONS.items():
    click.option(f"--{_name.replace('_', '-')}", metavar="VALUE", help=_what)(import_)
for _subcommand in command.commands.values():
    # `main` adds --debug to this group, where it would have to stand before the subcommand.
    click.option("--debug", is_flag=True, expose_value=False, hidden=True)(_subcommand)


def _report(codebook: Codebook, file: Path, as_json: bool, with_beams: bool = False) -> None:
    from controller.policies.auto import policy_for

    known, details, policy = None, "not known", policy_for(codebook)
    if array := getattr(codebook.radiation, "geometry", None):
        known = "phases"
        details = f"phases of {array.columns} x {array.rows} elements, {array.spacing:g} wavelengths apart"
    elif directions := len(getattr(codebook.radiation, "azimuth_deg", ())):
        known, details = "patterns", f"patterns in {directions} directions"
    counts = {name: sum(beam.role == role for beam in codebook.beams) for role, name in _ROLES.items()}
    if as_json:
        summary = {"file": file, "layout": codebook.layout, "radiation": known, "policy": policy}
        numbers = {name.replace("-", "_"): count for name, count in counts.items()}
        print_json(summary | numbers | ({"beams": codebook.beams} if with_beams else {}))
        return
    beams = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
    grid = ", {1} azimuths x {0} elevations".format(*codebook.shape) * (codebook.layout == "grid")
    facts = {"codebook": str(file), "beams": beams, "layout": codebook.layout + grid}
    print_table([*facts.items(), ("radiation", details), ("auto runs", policy)])
    if with_beams:
        free = list(dict.fromkeys(name for beam in codebook.beams for name in beam.columns))
        rows = [["id", "azimuth", "elevation", "role", *free]]
        for beam in codebook.beams:
            angles = ["" if deg is None else f"{deg:.2f}" for deg in (beam.azimuth_deg, beam.elevation_deg)]
            rows.append([str(beam.id), *angles, _ROLES[beam.role], *(beam.columns.get(n, "") for n in free)])
        echo()
        print_table(rows)
