"""Figures, in one style. matplotlib is an extra, so it is imported only here and only on demand."""

from __future__ import annotations

from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOW_TO_GET_PLOTS = (
    "plots need matplotlib: run `pip install matplotlib`, or install beamctl with its [plot] extra"
)


def new_figure(width_in: float = 8.0, height_in: float = 4.0) -> Figure:
    """Return an empty figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(HOW_TO_GET_PLOTS) from None
    return Figure(figsize=(width_in, height_in), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    from drivers.files.writing import write_file

    picture = BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_file(path, picture.getvalue(), keep=False)
