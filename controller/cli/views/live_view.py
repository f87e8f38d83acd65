"""`beamctl watch` on a terminal: a screen of links, with their RSS trends and recent changes."""

from collections import deque
from collections.abc import Sequence

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from controller.cli.views import daemon_view as view
from controller.cli.views.daemon_view import HEADING, Changes, Feed, Status
from controller.daemon.formatting import printable
from drivers.errors import BeamctlError

TREND_POINTS = 40
"""About what an 80-column terminal has room for: 20 s at the default interval."""
LEAST_TREND_SPAN_DB = 20.0
"""A narrower scale would draw the noise of a steady link as if it were a fade."""

_COLOURS = {"tracking": "green", "pinned": "cyan", "degraded": "yellow", "starting": "yellow"}
_SHOWN = ("LINK", "STATE", "FOR", "BEAM", "RSS", "SEARCHES")
_RECENT_LINES = 8
"""A third of a 24-line terminal."""
_WIDEST_COLUMN = 24
"""A longer link name is cut, so that the trend keeps some room."""


def show_live(feed: Feed, changes: Changes) -> None:
    console = Console()
    recent: deque[str] = deque(maxlen=_RECENT_LINES)
    trends: dict[str, deque[float | None]] = {}
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for status in feed:
            recent.extend(changes.take(status))
            if isinstance(status, BeamctlError):
                live.update(
                    Text(f"{printable(str(status))}\nStill trying; Ctrl-C quits.", "red"), refresh=True
                )
                continue
            trends = {
                link["name"]: trends.get(link["name"], deque(maxlen=TREND_POINTS)) for link in status["links"]
            }
            for link in status["links"]:
                trends[link["name"]].append(link["rss_db"])
            live.update(_screen(status, trends, recent, console), refresh=True)


def _screen(
    status: Status, trends: dict[str, deque[float | None]], recent: Sequence[str], console: Console
) -> Group:
    # Text, never str: rich would read a name such as [bold] as markup.
    top = [
        _line(view.headline(status), "bold"),
        *(_line(line, "red") for line in view.problem_lines(status)),
        Text(),
    ]
    links, room = status["links"], max(2, console.height - len(top) - 1)
    bottom = []
    if len(links) > room:
        links = sorted(links, key=lambda link: link["state"] == "tracking")[: room - 1]
        bottom.append(_line(f"and {len(status['links']) - len(links)} more; --link shows one", "dim"))
    else:
        notes = [Text(), *(_line(view.link_line(link), "red", wrap=True) for link in links if not link["up"])]
        notes += [Text()] * (len(notes) > 1)
        spare = room - len(links) - sum(max(1, len(note.wrap(console, console.width))) for note in notes)
        bottom = [*notes, *(_line(line, "dim") for line in list(recent)[max(0, len(recent) - spare) :])]

    rows = [dict(zip(HEADING, view.link_row(link, status["time"]), strict=True)) for link in links]
    widths = {
        title: min(_WIDEST_COLUMN, max(len(title), *(Text(row[title]).cell_len for row in rows)))
        for title in _SHOWN
    }
    points = max(1, console.width - sum(widths.values()) - 2 * len(widths))
    table = Table(box=None, pad_edge=False)
    for title in _SHOWN:
        table.add_column(title, width=widths[title], no_wrap=True)
    table.add_column("RSS TREND", no_wrap=True)
    bars = "_.-=*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    for link, row in zip(links, rows, strict=True):
        colour = _COLOURS.get(link["state"], "red") if link["up"] else "red"
        cells = [Text(row[title], colour if title == "STATE" else "") for title in _SHOWN]
        table.add_row(*cells, Text(sparkline(list(trends[link["name"]])[-points:], bars), colour))
    return Group(*top, table, *bottom)


def sparkline(levels_db: Sequence[float | None], bars: str) -> str:
    """Draw levels against the highest of them, with a gap where nothing was heard."""
    heard = [level for level in levels_db if level is not None]
    top = max(heard, default=0.0)
    span = max(LEAST_TREND_SPAN_DB, top - min(heard, default=0.0))
    return "".join(
        " " if level is None else bars[round((1 - (top - level) / span) * (len(bars) - 1))]
        for level in levels_db
    )


def _line(text: str, style: str, wrap: bool = False) -> Text:
    return Text(text, style, no_wrap=not wrap, overflow="fold" if wrap else "ellipsis")
