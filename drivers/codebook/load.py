"""Reads the codebook in a file or folder."""

from drivers.codebook import vendors, weights
from drivers.codebook.assemble import CodebookParts, ParsedCodebook, assemble
from drivers.codebook.beam_table import has_phases, read_beam_table
from drivers.codebook.entries import meaning_of, read_yaml
from drivers.codebook.patterns import draft_of_gains
from drivers.errors import InputError
from drivers.files.load import load_samples, read_file
from drivers.files.names import DIRECTIONS, LEVEL, role_of, split_unit
from drivers.files.samples import Samples
from drivers.files.source import CODEBOOK_FORMATS, Source
from drivers.files.table import Table
from drivers.files.table_samples import reading_series
from drivers.files.text import FilePath, file_error


def read_draft(file: FilePath | Source) -> ParsedCodebook:
    """Return what a file or folder says."""
    source = file if isinstance(file, Source) else Source(file, as_codebook=True)
    with source.reading():
        if source.format in ("yaml", "json"):
            return read_yaml(source.path)
        if source.format in ("ns3-mmwave", "complex"):
            return weights.read_text(source) if source.format == "complex" else vendors.ns3_mmwave(source)
        content = source.content if source.format in ("arrays", "table", "workbook") else {}
        if isinstance(content, Table) and (draft := weights.read_parts(source, content)):
            return draft
        if isinstance(content, Table) and lists_beams(source, content):
            return read_beam_table(source, content)
        found = {} if isinstance(content, Table) else weights.complex_arrays(content)
        if found and source.hints.array in (None, *found):
            return weights.read_array(source, found)
        return draft_of_gains(source, load_samples(source, read_gains))


def lists_beams(source: Source, table: Table) -> bool:
    """Whether a table has a row a beam. Otherwise its names or the options speak of gains over direction."""
    hints, header = source.hints, table.header
    if has_phases(source, table) or hints.columns or hints.axes or hints.beams_in == "columns":
        return has_phases(source, table)
    ids = [column for column, name in enumerate(header) if meaning_of(name) == "id" and name != "index"]
    for series in reading_series(header)[:1]:
        stem = split_unit(series.words)[0]
        # Beside ids, columns such as b0 or gain1 are a switch's bits or an element's settings.
        are_bits = table.first(series.places[0]).isdecimal()
        is_of_gains = (stem == "b" and not (ids and are_bits)) or (role_of(stem) == LEVEL and not ids)
        is_bare = not stem and any(map(role_of, header))
        if is_of_gains or is_bare or series.axes & {*DIRECTIONS, "steering", "beam"}:
            return False
    has_sides = any(cell.upper() == "RX" for row in table.sample for cell in row)
    if LEVEL not in map(role_of, header) or hints.beams_in or has_sides:
        return True
    # A beam table may give each beam's gain too, but then it lists each id once.
    distinct, rows = table.read([], ids[:1]).texts[ids[0]] if ids else ([], [None])
    return len(distinct) == len(rows)


def read_gains(source: Source) -> Samples:
    if source.format in CODEBOOK_FORMATS.keys() - vendors.PATTERN_READERS.keys():
        raise source.error("is a whole codebook, not one beam's pattern; name this file and not its folder")
    return vendors.PATTERN_READERS.get(source.format, read_file)(source)


def finish(path: FilePath, draft: ParsedCodebook) -> CodebookParts:
    """Assemble a draft; an error names the file that it came from."""
    try:
        return assemble(draft)
    except InputError as error:
        raise file_error(path, None, str(error)) from None
