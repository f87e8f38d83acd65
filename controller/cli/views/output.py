"""What commands print and write: JSON, tables, durations, progress bars and files."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import click


def print_json(document: object) -> None:
    """Print dicts, lists, dataclasses and numpy values as JSON, with null for nan and infinity."""
    import msgspec

    click.echo(msgspec.json.format(msgspec.json.encode(document, enc_hook=_plain), indent=2).decode())


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns; a heading is simply the first row."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on stderr by so many steps. Off a terminal there is no bar."""
    if not sys.stderr.isatty():
        yield lambda _steps: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(description), total=total)
        yield lambda steps: progress.advance(task, steps)
