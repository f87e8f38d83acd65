"""Finds what kind of codebook a file or folder holds, and reads it."""

from pathlib import Path

from drivers.codebook.assemble import CodebookParts, ParsedCodebook, assemble
from drivers.codebook.beam_table import read_beam_table
from drivers.codebook.measured import (
    holds_patterns,
    read_pattern_arrays,
    read_pattern_folder,
    read_pattern_table,
)
from drivers.codebook.yaml_file import YAML_SUFFIXES, read_yaml
from drivers.errors import InputError
from drivers.files.arrays import is_array_file
from drivers.files.text import FilePath, file_error
from drivers.files.text_table import read_table


def read_codebook(path: FilePath) -> CodebookParts:
    return finish(path, read_draft(path))


def read_draft(path: FilePath, phase_unit: str | None = None) -> ParsedCodebook:
    """Return what a file says. `phase_unit` (`deg` or `rad`) settles a table that leaves it in doubt."""
    if Path(path).is_dir():
        return read_pattern_folder(path)
    if is_array_file(path):
        return read_pattern_arrays(path)
    if Path(path).suffix.lower() in YAML_SUFFIXES:
        return read_yaml(path)
    table = read_table(path)
    return read_pattern_table(table) if holds_patterns(table) else read_beam_table(table, phase_unit)


def finish(path: FilePath, draft: ParsedCodebook) -> CodebookParts:
    """Assemble a draft; an error names the file that it came from."""
    try:
        return assemble(draft)
    except InputError as error:
        raise file_error(path, None, str(error)) from None
