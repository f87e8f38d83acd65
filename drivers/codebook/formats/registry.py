"""The table of formats, and the choice among them."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.formats import (
    beam_table,
    complex_array,
    complex_columns,
    complex_text,
    cst,
    ffd,
    hfss_report,
    msi,
    ns3_mmwave,
    ns3_numerical,
    pattern_arrays,
    pattern_table,
    yaml_file,
)
from drivers.codebook.patterns import Gains
from drivers.codebook.source import Hints, Source
from drivers.files.arrays import is_array_file
from drivers.files.fits import Fit, read_best_fit
from drivers.files.text import TextFile, quoted

Kind = Literal["yaml", "arrays", "marked text", "table"]


class Format(NamedTuple):
    """`kind` is the view of a file that `judge` needs. Marked text is known from its first lines alone."""

    kind: Kind
    judge: Callable[[Source], Fit[Any]]


FORMATS = {
    "a YAML codebook": Format("yaml", yaml_file.judge),
    "arrays of patterns": Format("arrays", pattern_arrays.judge),
    "a matrix of complex weights": Format("arrays", complex_array.judge),
    "an HFSS report": Format("marked text", hfss_report.judge),
    "an HFSS far field": Format("marked text", ffd.judge),
    "a CST far field": Format("marked text", cst.judge),
    "an MSI Planet pattern": Format("marked text", msi.judge),
    "an ns-3 802.11ad codebook": Format("marked text", ns3_numerical.judge),
    "an ns-3 mmWave codebook": Format("marked text", ns3_mmwave.judge),
    "a table of complex weights": Format("marked text", complex_text.judge),
    "a table of real and imaginary parts": Format("table", complex_columns.judge),
    "a table of patterns": Format("table", pattern_table.judge),
    "a beam table": Format("table", beam_table.judge),
}


def verdicts(source: Source, kind: Kind) -> dict[str, Fit[ParsedCodebook | Gains]]:
    return {name: one.judge(source) for name, one in FORMATS.items() if one.kind == kind}


def marked_format(file: TextFile) -> str | None:
    """Return the name of the format whose marks a text bears, if any."""
    fits = verdicts(Source(file.path, Hints(), file), "marked text")
    return max((name for name in fits if fits[name].read), key=lambda name: fits[name].evidence, default=None)


def read_file(source: Source) -> ParsedCodebook | Gains:
    """Return what a file says, in the format that fits it best."""
    if is_array_file(source.path):
        found = ", ".join(map(quoted, list(source.arrays)[:6]))
        wanted = "complex weights, or the real arrays gain_db (beams x directions) and azimuth_deg"
        return read_best_fit(
            source.path, verdicts(source, "arrays"), f"a codebook needs {wanted}; it has {found}"
        )
    fits = verdicts(source, "yaml")
    for kind in ("marked text", "table"):
        if not any(fit.read for fit in fits.values()):
            fits |= verdicts(source, kind)
    return read_best_fit(source.path, fits, "is no codebook")
