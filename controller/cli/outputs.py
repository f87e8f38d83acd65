"""The guard on every file that a command writes: a slip such as `--out rig.yaml` must not cost that file.

`write_file` does the rest, and keeps a file of the right kind that a new one displaces.
"""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from controller.plots.figure import HOW_TO_GET_PLOTS
from drivers.errors import InputError

# How a file of each kind that beamctl wrote is known.
_MARKS = {
    "sweeps": rb"\A\W*beamctl sweeps",
    "pattern readings": rb"\A\W*beamctl pattern readings",
    "trace": rb"\A\W*probe\W+beam\W+rss_db",
    "calibration": rb"\A\W*beamctl calibration|\boffset_deg\b",
    "codebook": rb"\A\W*beamctl codebook|\Aversion: \d+\s+layout:",
    "phases": rb"\A\W*id\W+(ant1_deg|ant1_rad|code1)\b",
    "plot": rb"Matplotlib",
}
_MARKS["patterns"] = _MARKS["codebook"]
_SUFFIXES = {"plot": (".png", ".svg", ".pdf"), "patterns": (".yaml", ".yml")}
_NOT_TEXT = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".xlsx")
_END_BYTES = 2**16  # a PDF names its maker near its end, before a table that grows with the drawing


class OutputFile(click.Path):
    """A file to be written, checked as the command line is read and so before any measuring.

    A command that `updates` the file may read it first, as `calibrate` does through a rig that names it.
    """

    def __init__(self, kind: str, *, updates: bool = False) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)
        self._kind, self._updates = kind, updates

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(str(super().convert(value, param, ctx)))
        if ctx is not None and not ctx.resilient_parsing:
            check_output(path, self._kind, updates=self._updates)
        return path


def check_output(path: Path, kind: str, *, updates: bool = False) -> None:
    """Refuse a file that could not be written, or that the running command must not replace."""
    if kind in _SUFFIXES and path.suffix.lower() not in _SUFFIXES[kind]:
        raise InputError(f"{path}: not a {kind} format; end the name in {' or '.join(_SUFFIXES[kind])}")
    if kind in ("sweeps", "trace") and path.suffix.lower() in _NOT_TEXT:
        raise InputError(f"{path}: it is saved as CSV; name it {path.with_suffix('.csv')}")
    if kind == "plot" and find_spec("matplotlib") is None:
        raise InputError(HOW_TO_GET_PLOTS)
    if path.exists() and not path.is_file():
        return  # a pipe or /dev/stdout, which is written through
    target, context = path.resolve(), click.get_current_context()
    if not os.access(target.parent, os.W_OK):
        problem = "is not writable" if target.parent.is_dir() else "does not exist"
        raise InputError(f"{path}: the folder {target.parent} {problem}; choose another")
    if context.meta.setdefault(f"output {target}", kind) != kind:
        raise InputError(f"{path} is named for two outputs; give each its own file")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            ends = file.read(_END_BYTES)
            file.seek(max(file.tell(), path.stat().st_size - _END_BYTES))
            ends += file.read()
        if not re.search(_MARKS[kind], ends.replace(b"\0", b"")):  # UTF-16 has a zero beside each letter
            raise InputError(f"{path} exists and is no {kind} file of beamctl; give another name, or move it")
        if not updates:
            _refuse_reading(path, context)


def _refuse_reading(path: Path, context: click.Context) -> None:
    """Fail the command when it opens this file to read it.

    Only the readers know which files a rig, a scene or a lab's own driver names. Python's audit hook sees
    them all, and they all read before anything is measured.
    """
    guarded = [path.stat()]

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and guarded and arguments[2] & os.O_ACCMODE == os.O_RDONLY:
            name = arguments[0]
            if os.path.exists(name) and os.path.samestat(os.stat(name), guarded[0]):  # noqa: PTH110, PTH116
                raise InputError(f"{path} is read by this command, so it cannot be its output; name another")

    sys.addaudithook(on_event)
    context.call_on_close(guarded.clear)  # a hook cannot be removed
