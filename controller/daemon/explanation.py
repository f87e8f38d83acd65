"""What a link saw around one moment and why it acted, from the flight recorder, in data and in words."""

import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from controller.daemon.formatting import format_beam, format_level, format_time
from controller.daemon.state.database import read_events
from controller.daemon.state.flight import PROBE_FIELDS, KeptRound, each_probe, read_rounds, read_search
from controller.formatting import format_confidence, format_seconds
from drivers.errors import BeamctlError

_CAUSES = {
    "start": "to find a first beam",
    "drop": "because the level fell",
    "retry": "because the link was still weak or lost",
    "better": "because another transmit beam was heard better",
    "forced": "on request",
}
_STATES = {"no_link": "lost"}
_RECENT_EVENTS = 200
_RIVALS = 2
_FEW_ROUNDS = 10
"""Among more, a single round between two events is not worth a sentence."""

Row = dict[str, Any]


def explain(path: Path, link: str, at: float | None, around_s: float) -> Row:
    """Explain a moment; if nothing happened then, or none is given, the last thing that did."""
    story = []
    if at is None or not read_rounds(path, link, at - around_s, at + around_s):
        last = _last_news(path, link, at)
        if at is not None and at - last > around_s:
            story.append((at, "Nothing is recorded at this time. The link's last event before it:"))
        at = last if at is None or story else at
    since, until = at - around_s, at + around_s
    rounds = read_rounds(path, link, since, until)
    events = _events(path, link, rounds, since, until)
    searches = [search for kept in rounds if (search := kept.searched())]
    # Of audits that hit, the folded row says all.
    told = [one for one in events if one["reason"] != "hit" or one["last_time"] != one["time"]]
    lines = [*_stretches(rounds), *((event["time"], _sentence(event, searches)) for event in told)]
    earlier = [] if searches else read_events(path, [link], 1, kind="alignment", until=since)
    searches += filter(None, (read_search(path, link, event["id"]) for event in earlier))
    for event in (*earlier, *read_events(path, [link], 1, kind="state", until=since)):
        if event["id"] not in {one["id"] for one in events}:
            lines.append((event["time"], f"Earlier, as event {event['id']}: {_sentence(event, searches)}"))
    if not rounds:
        lines.append((until, "No readings of this time are kept."))
    story += sorted(lines, key=lambda line: line[0])
    return {
        "link": link,
        "at": at,
        "since": since,
        "until": until,
        "unit": rounds[-1].unit if rounds else None,
        "story": [{"time": moment, "text": text} for moment, text in story],
        "events": events,
        "searches": searches,
        "audits": [audit for kept in rounds if (audit := kept.audited())],
        "rounds": [{key: getattr(kept, key) for key in KeptRound.__struct_fields__[:5]} for kept in rounds],
        "probes": [
            {"time": kept.time, "beam": beam, "rx_beam": rx_beam, "rss_db": rss_db}
            for kept in rounds
            for beam, rx_beam, rss_db in each_probe(*kept.probes().values())
        ],
    }


def detail(event: Row) -> str:
    """Say what an event's kind, state, beam and level leave unsaid."""
    text, kind = str(event["reason"]), event["kind"]
    if kind in ("alignment", "failed_search"):
        text += f": {event['policy']}, {_effort(event)}"
    elif kind == "audit":
        text += f": {format_level(event['loss_db'], 'dB')} below the best beam"
    elif kind == "refine":
        text += f": {_effort(event)}"
    elif kind == "move":
        text = f"from beam {format_beam(event['from_beam'], event['from_rx_beam'])}: {text}"
    return text + _repeats(event)


def _last_news(path: Path, link: str, before: float | None) -> float:
    """Return the time of the last event. Audits that hit and repeated searches count only if that is all."""
    events = read_events(path, [link], until=before, limit=_RECENT_EVENTS)
    if not events:
        when = "yet" if before is None else f"up to {format_time(before)}"
        raise BeamctlError(f"link {link} has no history {when}; `beamctl history` shows what there is")
    news = [one for one in events if one["reason"] not in ("hit", "retry") and one["kind"] != "refine"]
    times = [moment for event in news or events for moment in (event["time"], event["last_time"] or 0)]
    return float(max(moment for moment in times if before is None or moment <= before))


def _events(path: Path, link: str, rounds: list[KeptRound], since: float, until: float) -> list[Row]:
    """The history has the rows that touch this time. The rounds have each repeat, with its own values."""
    rows = read_events(path, [link], since=since, until=until)[::-1]
    repeats = [event for kept in rounds for event in kept.events if event.first_time]
    for event in repeats:
        first = (event.first_time, event.kind)
        event.id = next((row["id"] for row in rows if (row["time"], row["kind"]) == first), None)
    return sorted([*rows, *(event.as_row() for event in repeats)], key=lambda event: event["time"])


def _stretches(rounds: list[KeptRound]) -> Iterator[tuple[float, str]]:
    """Tell each run of rounds without events, in one state, in a sentence."""
    for (eventful, state), group in groupby(rounds, lambda kept: (bool(kept.events), kept.state)):
        run = list(group)
        if eventful or (len(run) == 1 and len(rounds) > _FEW_ROUNDS):
            continue
        first, last = (format_beam(kept.beam, kept.rx_beam) for kept in (run[0], run[-1]))
        beams = f"beam {first}" if first == last else f"beams {first} to {last}"
        text = f"For {run[-1].time - run[0].time:.1f} s it was {_STATES.get(state, state)} on {beams}"
        if heard := [kept.rss_db for kept in run if not math.isnan(kept.rss_db)]:
            text += f", at about {median(heard):.1f} ({min(heard):.1f} to {max(heard):.1f})"
        yield run[0].time, f"{text}."


def _sentence(event: Row, searches: list[Row]) -> str:
    reason, beam = event["reason"], _beam_at(event["beam"], event["rx_beam"], event["rss_db"])
    match event["kind"]:
        case "alignment":
            rivals = next((_rivals(search) for search in searches if search["time"] == event["time"]), "")
            text = f"It searched {_CAUSES.get(reason, reason)}, and chose {beam}: {_effort(event)}{rivals}"
        case "failed_search":
            text = f"It searched {_CAUSES.get(reason, reason)}, and found no link: {_effort(event)}"
        case "audit":
            loss = format_level(event["loss_db"], "dB")
            text = f"An audit found {beam} {loss} below the best, a {reason}: {_effort(event)}"
        case "refine":
            text = f"It refined the phases, to {format_level(event['rss_db'])}: {reason}; {_effort(event)}"
        case "move":
            left = _beam_at(event["from_beam"], event["from_rx_beam"], event["from_rss_db"])
            text = f"It moved from {left} to {beam}: {reason}"
        case "pin" | "unpin":
            text = f"A user {event['kind']}ned {beam}"
        case _:
            text = f"It became {_STATES.get(event['state'], event['state'])}: {reason}"
    return f"{text}{_repeats(event)}."


def _rivals(search: Row) -> str:
    highest: dict[tuple[int, int | None], float] = {}
    for beam, rx_beam, rss_db in each_probe(*map(search.get, PROBE_FIELDS)):
        if (beam, rx_beam) != (search["beam"], search["rx_beam"]) and not math.isnan(rss_db):
            highest[beam, rx_beam] = max(rss_db, highest.get((beam, rx_beam), rss_db))
    ranked = sorted(highest, key=highest.__getitem__, reverse=True)[:_RIVALS]
    others = " and ".join(_beam_at(*beams, highest[beams]) for beams in ranked)
    notes = (others and f"The strongest others were {others}", search["fault"])
    return "".join(f". {note}" for note in notes if note)


def _effort(event: Row) -> str:
    parts = [f"{event['probes']} probes"]
    if event["seconds"] is not None:
        parts[0] += f" in {format_seconds(event['seconds'])}"
    if event["confidence"] is not None:
        parts.append(f"confidence {format_confidence(event['confidence'])}")
    if event["gain_db"] is not None:
        parts.append(f"{event['gain_db']:+.1f} dB over the codebook's beam")
    return ", ".join(parts)


def _repeats(event: Row) -> str:
    is_folded = event["last_time"] not in (None, event["time"])
    return f" ({event['count']} times, until {format_time(event['last_time'])})" if is_folded else ""


def _beam_at(beam: int | None, rx_beam: int | None, rss_db: float | None) -> str:
    level = "" if rss_db is None or math.isnan(rss_db) else f" at {rss_db:.1f}"
    return f"beam {format_beam(beam, rx_beam)}{level}"
