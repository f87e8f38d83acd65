"""Complex weights in a table with a real and an imaginary column for each element, as `re00,im00`."""

import re
from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.entries import ELEMENT_NAMES, ID_NAMES, draft_of_rows
from drivers.codebook.source import Source
from drivers.codebook.weights import draft_of_weights
from drivers.files.fits import Evidence, Fit
from drivers.files.table import Table

_REAL, _IMAGINARY = ("re", "real", "i"), ("im", "imag", "imaginary", "q")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d{1,9}")
_MOST_BEAMS_AN_ELEMENT = 8  # beyond this, beams would be a small part of their own width apart

_Parts = dict[tuple[str, tuple[int, ...]], list[int]]
"""The real and the imaginary column, by the other words and the numbers in their names."""


def judge(source: Source) -> Fit[ParsedCodebook]:
    table = source.table
    parts = _parts(table)
    element = table.column(*ELEMENT_NAMES) if len(parts) == 1 else None
    if element is not None and (beam := table.column(*ID_NAMES)) is not None:
        read = partial(_read_long, source, beam, element, *parts.values())
        return Fit("each row has a beam, an element and two parts", Evidence.STATED, read)
    if len(parts) < 2:
        return Fit("it has no pairs of real and imaginary columns")
    return Fit(
        f"it has {len(parts):,} real and imaginary columns", Evidence.STATED, partial(_read, source, parts)
    )


def _parts(table: Table) -> _Parts:
    found: list[dict[tuple[str, tuple[int, ...]], int]] = [{}, {}]
    for column, name in enumerate(table.header or []):
        words = [word.lower() for word in _WORDS.findall(name[:100])]
        for side, spellings in enumerate((_REAL, _IMAGINARY)):
            marks = [word for word in words if word in spellings]
            # Columns I and Q of whole numbers are a device's registers, which a rig sends as they are.
            if marks and (len(marks[0]) > 1 or any(not row.cells[column].isdecimal() for row in table.rows)):
                others = "".join(word for word in words if word.isalpha() and word != marks[0])
                found[side][others, tuple(int(word) for word in words if word.isdecimal())] = column
    return {key: [found[0][key], found[1][key]] for key in sorted(found[0].keys() & found[1].keys())}


def _read(source: Source, parts: _Parts) -> ParsedCodebook:
    table, columns = source.table, [column for pair in parts.values() for column in pair]
    if not table.rows:
        raise table.error(None, "holds no rows of weights")
    values = np.array([table.numbers(row, columns) for row in table.rows]).view(complex)
    roles, (stem, _) = dict.fromkeys(columns, "weights"), next(iter(parts))
    if re.search("beam|sector|codeword", stem) or table.column(*ELEMENT_NAMES) is not None:
        table.record_roles(roles)
        return draft_of_weights(source, values, "columns")
    draft = draft_of_rows(
        table, {c: name for c, name in enumerate(table.header or []) if c not in roles}, roles
    )
    has_angles = draft.beams[0].azimuth_deg is not None
    if has_angles and not draft.ids_given and len(values) > _MOST_BEAMS_AN_ELEMENT * len(parts):
        problem = (
            f"{len(values):,} angles for {len(parts)} elements look like the array's response, not beams"
        )
        raise table.error(None, f"{problem}; if each row is a beam, add an id column")
    return draft_of_weights(source, values, "rows", draft)


def _read_long(source: Source, beam: int, element: int, pair: list[int]) -> ParsedCodebook:
    table = source.table
    weights = {
        (table.integer(row, beam), table.integer(row, element)): complex(*table.numbers(row, pair))
        for row in table.rows
    }
    beams, elements = (sorted({key[index] for key in weights}) for index in (0, 1))
    if not 0 < len(beams) * len(elements) == len(weights) == len(table.rows) or beams[0] < 0:
        raise table.error(None, "needs one row for each beam and element, with ids from 0; complete it")
    table.record_roles({beam: "id", element: "element"} | dict.fromkeys(pair, "weights"))
    values = np.array([[weights[one, other] for other in elements] for one in beams])
    return draft_of_weights(source, values, "rows", ParsedCodebook([*map(Beam, beams)], roles_given=False))
