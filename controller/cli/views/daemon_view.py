"""What the commands that control a daemon share: the --link option, and how its status reads."""

from typing import Any

import click

from controller.daemon.formatting import NOTHING, format_age, format_beam, format_level, printable

HEADING = ("LINK", "STATE", "FOR", "BEAM", "RSS", "SEARCHES", "AUDITS", "ERRORS", "REASON")
_PROBLEMS = {"config": "reload refused", "health": "unhealthy", "may_be_on": "WARNING"}

link_option = click.option("--link", metavar="NAME", help="The link; needed where the daemon has several.")
link_filter_option = click.option("--link", metavar="NAME", help="Only this link.")


def headline(status: dict[str, Any]) -> str:
    links = status["links"]
    parts = [
        f"{sum(link['up'] for link in links)} of {len(links)} links up",
        f"beamctl {status['version']}, running for {format_age(status['time'] - status['started'])}",
    ]
    if status["metrics"]:
        parts.append(f"http://{status['metrics']}/")
    return "; ".join(parts)


def problem_lines(status: dict[str, Any]) -> list[str]:
    """Return the daemon's problems, then those of links that their state does not show."""
    lines = [f"{_PROBLEMS.get(key, key)}: {text}" for key, text in status["problems"].items()]
    for link in status["links"]:
        if fault := link["fault"]:
            lines.append(f"link {link['name']}: {fault}")
        if (site := link["site"]) and site["set_aside"]:
            lines.append(f"link {link['name']}: its site is set aside: {site['reason']}")
    return list(map(printable, lines))


def link_row(link: dict[str, Any], now: float) -> tuple[str, ...]:
    """Return the cells under `HEADING`."""
    audits = link["audit_hits"] + link["audit_misses"]
    return (
        printable(link["name"]),
        link["state"],
        format_age(max(0.0, now - link["since"])),
        format_beam(link["beam"], link["rx_beam"]),
        _level(link),
        str(link["alignments"]),
        f"{link['audit_hits']}/{audits} hit" if audits else NOTHING,
        str(link["device_errors"]),
        printable(link["reason"]),
    )


def link_line(link: dict[str, Any]) -> str:
    """Return a link's state as one sentence."""
    start = f"{printable(link['name'])}: {link['state']}"
    if not link["up"] and link["state"] != "pinned":
        return f"{start} ({printable(link['reason'])})"
    level = _level(link) if link["up"] else "no link"
    return f"{start} on beam {format_beam(link['beam'], link['rx_beam'])}, {level}"


def _level(link: dict[str, Any]) -> str:
    gain = "" if link["gain_db"] is None else f" ({link['gain_db']:+.1f} dB refined)"
    return format_level(link["rss_db"], printable(link["unit"])) + gain
