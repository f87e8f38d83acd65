"""Choosing how to read a file: each layout says whether it fits and why, and the best evidence wins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeVar

from drivers.files.notices import notice, record
from drivers.files.text import FilePath, file_error

Content = TypeVar("Content")


class Evidence(IntEnum):
    """What speaks for a layout, weakest first."""

    NONE = 0
    CUSTOM = 1  # files like this one usually have the layout
    VALUES = 2  # the numbers behave as in the layout
    NAMES = 3  # the header says so
    STATED = 4  # an option says so, or a mark that only this layout has


@dataclass(frozen=True)
class Fit(Generic[Content]):
    """A layout's verdict on a file. With only `why`, it does not fit."""

    why: str
    evidence: Evidence = Evidence.NONE
    read: Callable[[], Content] | None = None
    option: str = ""
    """What the user adds to choose this layout."""


def read_best_fit(path: FilePath, fits: Mapping[str, Fit[Content]], otherwise: str) -> Content:
    """Read a file in the layout that fits best. `otherwise` is the error if none does."""
    record(layouts=[{"layout": name, "fits": bool(fit.read), "why": fit.why} for name, fit in fits.items()])
    fitting = sorted((name for name in fits if fits[name].read), key=lambda name: -fits[name].evidence)
    if not fitting:
        raise file_error(path, None, otherwise)
    best = fits[fitting[0]]
    if len(tied := [name for name in fitting if fits[name].evidence == best.evidence]) > 1:
        seen = ", and ".join(f"{name} ({fits[name].why})" for name in tied)
        remedies = ", or ".join(f"{fits[name].option} for {name}" for name in tied)
        raise file_error(path, None, f"several layouts fit: {seen}\nadd {remedies}")
    others = [f"{fits[name].option} for {name}" for name in fitting[1:] if fits[name].option]
    if others and best.evidence <= Evidence.VALUES:
        notice(path, f"read as {fitting[0]}, since {best.why}; add {', or '.join(others)}")
    record(layout=fitting[0], why=best.why)
    assert best.read is not None
    return best.read()
