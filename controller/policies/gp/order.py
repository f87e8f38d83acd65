"""Which cells to probe while the readings say nothing yet of where to look."""

import math
from collections.abc import Iterator

from controller.measurement.scan_order import spread_stride
from controller.policies.gp.table import Table

OPENING_PROBES = 3  # the fewest that show both a level and a contrast


def opening(table: Table, count: int) -> list[int]:
    """Return so many cells spread over both sides, or along an omni beam where there is one."""
    rows, columns, stride = table.rows.beams, table.columns.beams, spread_stride(count)
    cells = []
    for step in range(count):
        row, column = (
            int((step * (count - stride) % count + 0.5) / count * rows),
            int((step + 0.5) / count * columns),
        )
        if table.columns.omni or table.rows.omni:
            row, column = (row, columns) if table.columns.omni else (rows, column)
        cells.append(row * table.shape[1] + column)
    return list(dict.fromkeys(cells))


def scan(table: Table) -> Iterator[int]:
    """Yield every serving cell, diagonal by diagonal, so that each row and column is met early."""
    rows, columns = table.rows.beams, table.columns.beams
    down, across = spread_stride(rows), spread_stride(columns)
    for shift in range(math.gcd(rows, columns)):
        for step in range(math.lcm(rows, columns)):
            yield step * down % rows * table.shape[1] + (step + shift) * across % columns
