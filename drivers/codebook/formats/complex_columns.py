"""Complex weights in a table with a real and an imaginary column for each element, as `re00,im00`."""

import re
from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.entries import ELEMENT_NAMES, ROW_ID_NAMES, draft_of_rows
from drivers.codebook.formats.beam_table import phases_rad
from drivers.codebook.source import Source, numbers_of
from drivers.codebook.weights import draft_of_weights, pair_parts
from drivers.files.fits import Evidence, Fit
from drivers.files.table import Table

_MOST_BEAMS_AN_ELEMENT = 8  # beyond this, beams would be a small part of their own width apart


def judge(source: Source) -> Fit[ParsedCodebook]:
    table = source.table
    parts = _parts(table)
    element = table.column(*ELEMENT_NAMES) if len(parts) < 2 else None
    beam = None if element is None else table.column(*ROW_ID_NAMES)
    if element is not None and beam is not None and (parts or table.column("phase") is not None):
        read = partial(_read_long, source, beam, element, parts)
        return Fit("each row has a beam, an element and its weight", Evidence.STATED, read)
    if len(parts) < 2:
        return Fit("it has no pairs of real and imaginary columns")
    why = f"it has {len(parts):,} real and imaginary columns"
    return Fit(why, Evidence.STATED, partial(_read, source, parts))


def _parts(table: Table) -> list[tuple[int, int]]:
    """Return each element's two columns, in the order of the numbers in their names."""
    header = table.header or []
    pairs = sorted(pair_parts(header), key=lambda pair: [*map(int, re.findall(r"\d{1,9}", header[pair[0]]))])
    # Columns I and Q of whole numbers are a device's registers, which a rig sends as they are.
    if pairs and "im" not in header[pairs[0][1]].lower():
        cells = (row.cells[column] for row in table.rows for pair in pairs for column in pair)
        return [] if all(cell.isalnum() or not cell for cell in cells) else pairs
    return pairs


def _read(source: Source, parts: list[tuple[int, int]]) -> ParsedCodebook:
    table, columns = source.table, [column for pair in parts for column in pair]
    if not table.rows:
        raise table.error(None, "holds no rows of weights")
    values = numbers_of(table, columns).view(complex)
    roles, stem = dict.fromkeys(columns, "weights"), (table.header or [])[columns[0]].lower()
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


def _read_long(source: Source, beam: int, element: int, parts: list[tuple[int, int]]) -> ParsedCodebook:
    table = source.table
    polar = (table.column("phase"), table.column("amplitude", "amp", "magnitude", "mag"))
    pair = [column for column in (parts[0] if parts else polar) if column is not None]
    first, *second = numbers_of(table, pair).T
    if parts:
        values = first + 1j * second[0]
    else:
        name, *more = ((table.header or [])[column] for column in pair)
        amplitudes = 1 if not second else 10 ** (second[0] / 20) if "db" in more[0].lower() else second[0]
        values = amplitudes * np.exp(1j * phases_rad(table, first[None], name, source.hints.phase_unit)[0])
    places = ((table.integer(row, beam), table.integer(row, element)) for row in table.rows)
    weights = dict(zip(places, values, strict=True))
    beams, elements = (sorted({key[index] for key in weights}) for index in (0, 1))
    if not 0 < len(beams) * len(elements) == len(weights) == len(table.rows) or beams[0] < 0:
        raise table.error(None, "needs one row for each beam and element, with ids from 0; complete it")
    table.record_roles({beam: "id", element: "element"} | dict.fromkeys(pair, "weights"))
    values = np.array([[weights[one, other] for other in elements] for one in beams])
    return draft_of_weights(source, values, "rows", ParsedCodebook([*map(Beam, beams)], roles_given=False))
