"""An alignment's probes as a picture in the terminal."""

import math
import shutil
import sys

import click

from controller.alignment.result import Alignment
from controller.plots.probes import Probes
from drivers.radio import Radio

_ROWS = 8
_LABEL_WIDTH = 8
_MOST_COLUMNS = 64


def print_picture(radio: Radio, result: Alignment) -> None:
    """Print RSS over the beams in a few lines of text: the true level shaded, the probes marked."""
    view = Probes(radio, result)
    levels_db = [rss_db for *_, rss_db in view.probes] + view.true_db
    heard_db = [level_db for level_db in levels_db if math.isfinite(level_db)]
    if not heard_db:
        return
    shade, dot, arrow, axis = "░●▲│" if sys.stdout.encoding.lower().startswith("utf") else ".o^|"
    top_db = max(heard_db)
    step_db = max(top_db - min(heard_db), 1.0) / (_ROWS - 1)
    beams = len(view.ids)
    width = max(min(_MOST_COLUMNS, shutil.get_terminal_size().columns - _LABEL_WIDTH - 2), 8)

    def column(position: int) -> int:
        return (2 * position + 1) * width // (2 * beams)

    def row(level_db: float) -> int:
        return round((top_db - level_db) / step_db)

    cells = [[" "] * width for _ in range(_ROWS)]
    for position, level_db in enumerate(view.true_db):
        if math.isfinite(level_db):
            start = min(position * width // beams, column(position))
            for x in range(start, max((position + 1) * width // beams, column(position) + 1)):
                for y in range(row(level_db), _ROWS):
                    cells[y][x] = click.style(shade, dim=True)
    # The chosen beam's probes go last, so that no other hides them.
    for _, position, rss_db in sorted(view.probes, key=lambda probe: probe[1] == view.chosen):
        colour = "green" if position == view.chosen else "cyan"
        y, mark = (_ROWS - 1, "x") if math.isnan(rss_db) else (row(rss_db), dot)
        cells[y][column(position)] = click.style(mark, fg=colour)

    lines = [
        f"{top_db - y * step_db:{_LABEL_WIDTH - 1}.1f} {axis}{''.join(marks)}"
        for y, marks in enumerate(cells)
    ]
    legend = f"{dot} probe  {arrow} chosen" + (f"  {shade} true RSS" if view.true_db else "")
    first, last = f"beam {view.ids[0]}", str(view.ids[-1])
    lines.append(
        f"{view.unit:>{_LABEL_WIDTH - 1}}  {' ' * column(view.chosen)}{click.style(arrow, fg='green')}"
    )
    lines.append(" " * (_LABEL_WIDTH + 1) + first + legend.center(width - len(first) - len(last)) + last)
    click.echo("\n".join(lines) + "\n")
