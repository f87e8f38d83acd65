"""What the daemon and its clients agree on.

A connection to the control socket carries one request and one reply, each a line of JSON. A request is
`{"command": NAME, ...}`; a reply is `{"result": {...}}` or `{"error": TEXT, "exit_code": N}`. Only `follow`
gets more replies, one for each event. While a command runs, the daemon sends an empty line each second, so
that either side notices the other's end.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

KEEP_ALIVE_S = 1.0
"""Also how soon a command is cut short once its client has gone."""
HISTORY_PAGE = 2_000
"""The most events in one reply: under 1 MB, so that a long history never fills the daemon's memory."""

_MAX_ADDRESS_BYTES = 100
"""unix(7) gives `sun_path` 108 bytes on Linux, and as few as 104 on the BSDs."""


@contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """Yield a name to bind or connect to. A Unix address is shorter than a path may be."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES or not hasattr(os, "O_PATH"):
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
