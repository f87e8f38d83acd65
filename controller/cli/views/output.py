"""What commands print: JSON, lines, tables and progress. Users' text stays text in all of them."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import click

from controller.daemon.formatting import format_age, printable
from drivers.errors import StopError

_FIRST_LINE_S, _LINES_APART_S = 5.0, 60.0


@dataclass
class Run:
    """What `main` must know of a command, however that ends."""

    opened_radio: bool = False
    stop_error: StopError | None = None
    printed_json: bool = False


def current_run() -> Run:
    context = click.get_current_context(silent=True)
    return Run() if context is None else context.ensure_object(Run)


def print_json(document: object) -> None:
    """Print dicts, lists, dataclasses and numpy values as JSON, with null for nan and infinity."""
    import msgspec

    run = current_run()
    if run.opened_radio and isinstance(document, dict):
        document = document | {"may_be_on": run.stop_error is not None}
    run.printed_json = True
    text = msgspec.json.encode(document, enc_hook=lambda value: getattr(value, "tolist", value.__str__)())
    click.echo(msgspec.json.format(text, indent=2).decode())


def echo(text: str = "", *, err: bool = False) -> None:
    """Print lines, with escapes for whatever else a terminal would act on."""
    over_a_bar = "\r\033[K" * (err and sys.stderr.isatty())
    click.echo(over_a_bar + "\n".join(map(printable, text.split("\n"))), err=err)


def warn(text: str) -> None:
    echo(f"beamctl: warning: {text}", err=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns; a heading is simply the first row."""
    rows = [[*map(printable, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts steps done. The time left shows on stderr, in a log as a line at times."""
    if sys.stderr.isatty():
        with click.progressbar(length=total, label=description, file=sys.stderr) as bar:
            yield bar.update
        return
    started, done, due_s = time.monotonic(), 0, _FIRST_LINE_S

    def advance(steps: int) -> None:
        nonlocal done, due_s
        done += steps
        if (spent_s := time.monotonic() - started) > due_s and 0 < done < total:
            due_s = spent_s + min(spent_s, _LINES_APART_S)
            left = format_age(spent_s * (total - done) / done)
            echo(f"{description}: {done / total:.0%} done, {left} left", err=True)

    yield advance
