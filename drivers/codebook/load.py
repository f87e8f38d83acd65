"""Reads the codebook in a file or folder."""

import os

import numpy as np

from drivers.codebook.assemble import CodebookParts, ParsedCodebook, assemble
from drivers.codebook.folder import read_folder
from drivers.codebook.formats.registry import read_file
from drivers.codebook.patterns import Gains, draft_of_gains
from drivers.codebook.source import Hints, Source
from drivers.errors import InputError
from drivers.files.notices import keeping_account, notice
from drivers.files.text import FilePath, file_error


def read_codebook(path: FilePath) -> CodebookParts:
    return finish(path, read_draft(path))


def read_draft(path: FilePath, hints: Hints | None = None) -> ParsedCodebook:
    """Return what a file or folder says."""
    hints = hints or Hints()
    with keeping_account(), np.errstate(all="ignore"):
        # Unlike Path.is_dir, this leaves a path that cannot be examined for the reader to report.
        is_folder = os.path.isdir(path)  # noqa: PTH112
        content = read_folder(path, hints) if is_folder else read_file(Source(path, hints))
        if not isinstance(content, Gains):
            return content
        draft = draft_of_gains(path, content)
        if len(draft.beams) == 1 and not is_folder:
            notice(
                path, "this is one beam's pattern; for a codebook, name a folder with a file for each beam"
            )
        return draft


def finish(path: FilePath, draft: ParsedCodebook) -> CodebookParts:
    """Assemble a draft; an error names the file that it came from."""
    try:
        return assemble(draft)
    except InputError as error:
        raise file_error(path, None, str(error)) from None
