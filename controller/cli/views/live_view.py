"""`beamctl watch` on a terminal: a screen of links, with their RSS trends and recent changes."""

from collections import defaultdict, deque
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
_COLUMNS = HEADING.index("AUDITS")
_RECENT_LINES = 8
"""A third of a 24-line terminal."""
_WIDEST_COLUMN = 24
"""A longer link name is cut, so that the trend keeps some room."""

Trends = dict[str, deque[float | None]]


def show_live(feed: Feed, changes: Changes) -> None:
    console = Console()
    recent: deque[str] = deque(maxlen=_RECENT_LINES)
    trends: Trends = defaultdict(lambda: deque(maxlen=TREND_POINTS))
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for status in feed:
            recent.extend(changes.take(status))
            if isinstance(status, BeamctlError):
                live.update(Text(f"{printable(str(status))}\nStill trying; Ctrl-C quits.", "red"))
            else:
                live.update(_screen(status, trends, recent, console))
            live.refresh()


def _screen(status: Status, trends: Trends, recent: Sequence[str], console: Console) -> Group:
    """Add the status to the trends, and return the screen. rich cuts off what it has no room for."""
    links, problems = status["links"], (_line(line, "red") for line in view.problem_lines(status))
    for link in links:
        trends[link["name"]].append(link["rss_db"])
    top = [_line(view.headline(status), "bold"), *problems, Text()]
    bottom = [Text(), *(Text(view.link_line(link), "red") for link in links if not link["up"])]
    bottom += [_line(line, "dim") for line in reversed(recent)]
    if len(links) > (room := max(2, console.height - len(top) - 1)):
        bottom = [_line(f"and {len(links) - room + 1} more; --link shows one", "dim")]
        links = sorted(links, key=lambda link: link["state"] == "tracking")[: room - 1]
    # Text, never str: rich would read a name such as [bold] as markup.
    rows = [[*map(Text, view.link_row(link, status["time"])[:_COLUMNS])] for link in links]
    table, points = Table(box=None, pad_edge=False), console.width
    for title, *cells in zip(HEADING, *rows, strict=False):
        width = min(_WIDEST_COLUMN, max(len(title), *(cell.cell_len for cell in cells)))
        table.add_column(title, width=width, no_wrap=True)
        points = max(1, points - width - 2)
    table.add_column("RSS TREND", no_wrap=True)
    bars = "_.-=*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    for link, row in zip(links, rows, strict=True):
        row[1].style = colour = _COLOURS.get(link["state"], "red") if link["up"] else "red"
        table.add_row(*row, Text(sparkline(list(trends[link["name"]])[-points:], bars), colour))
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


def _line(text: str, style: str) -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")
