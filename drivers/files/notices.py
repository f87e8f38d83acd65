"""Tells the user what was read: choices they may want to overrule, and the facts that `inspect` shows."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

LEFT_OUT = "left out"


@dataclass
class Account:
    """What the readers of one file or folder have said so far."""

    facts: dict[str, Any] = field(default_factory=dict)
    notices: dict[str, None] = field(default_factory=dict)
    quiet: bool = False


_account: ContextVar[Account] = ContextVar("account")


def notice(path: str | os.PathLike[str], message: str) -> None:
    """Warn of a choice that was plain enough to make."""
    import logging

    account = _account.get(Account())
    if message not in account.notices:
        account.notices[message] = None
        if not account.quiet:
            logging.getLogger(__name__).warning("%s: %s", repr(str(path))[1:-1], message)


def record(**facts: object) -> None:
    """Note facts about the file being read. The first word stands, so a folder shows its first file's."""
    known = _account.get(Account()).facts
    for name, value in facts.items():
        known.setdefault(name, value)


def record_columns(roles: Iterable[tuple[str, str | None]]) -> None:
    """Note each column's or array's name, and what it became."""
    columns = enumerate(roles, 1)
    record(columns=[{"number": n, "name": name, "role": role or LEFT_OUT} for n, (name, role) in columns])


@contextmanager
def keeping_account(*, quiet: bool = False) -> Iterator[Account]:
    """Collect facts and notices, so that the thousand files of a folder do not all say the same."""
    account = _account.get(None) or Account(quiet=quiet)
    token = _account.set(account)
    try:
        yield account
    finally:
        _account.reset(token)
