"""Zip archives, which .npz files and workbooks are, opened only if they unpack within the limits."""

import zipfile
from typing import IO

from drivers.files.text import FilePath, over_limit
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES

_CHUNK = 2**20


def open_archive(path: FilePath, stream: IO[bytes], members: str = "parts") -> zipfile.ZipFile:
    """Open an archive. zipfile never unpacks more of a member than the size that is checked here."""
    # zipfile builds its whole index on opening, so the entries are counted first.
    if sum(chunk.count(b"PK\x01\x02") for chunk in iter(lambda: stream.read(_CHUNK), b"")) > MAX_FILE_ARRAYS:
        raise over_limit(path, f"{MAX_FILE_ARRAYS:,} {members}")
    archive = zipfile.ZipFile(stream)
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise over_limit(path, f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
    # zipfile unpacks the other methods without a bound.
    if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in archive.infolist()):
        raise ValueError("its kind of compression is not read")
    return archive
