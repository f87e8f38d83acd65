"""Tells the user of a choice that was plain enough to make, but that they may want to overrule."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_said: ContextVar[set[str]] = ContextVar("said")


def notice(path: str | os.PathLike[str], message: str) -> None:
    import logging

    said = _said.get(set())
    if message not in said:
        said.add(message)
        logging.getLogger(__name__).warning("%s: %s", path, message)


@contextmanager
def each_notice_once() -> Iterator[None]:
    """Keep the thousand files of a folder from all saying the same."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)
