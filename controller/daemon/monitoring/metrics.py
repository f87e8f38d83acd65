"""The daemon's Prometheus metrics. docs/metrics.md lists them for users.

A round only adds to plain numbers, and a scrape fills them into ready-made lines. The client library takes a
lock at each update and builds an object for each line, of which a thousand links have over 100,000.
"""

import math
import platform
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, Gauge, Info, ProcessCollector, generate_latest

from controller.tracking.report import Round
from controller.tracking.states import Cause, State

DOWN = "down"
"""The state of a link whose radio does not answer, which the tracker never sees."""

_BUILD = {"version": version("beamctl"), "python": platform.python_version()}
_STATES = (*State, DOWN)
_SINR = "dB SINR"
_HEADER = "# HELP beamctl_{0} {1}\n# TYPE beamctl_{0} {2}\n"
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
_TO_1_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)
_PROBES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 4096)
_OUTAGE_S = (0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600)
_LOSS_DB = (0.1, 0.25, 0.5, 1, 2, 3, 6, 10, 20)
_HISTOGRAMS: dict[str, tuple[str, tuple[float, ...]]] = {
    "alignment_duration_seconds": ("Duration of a full search.", (*_TO_1_S, 2.5, 5, 10, 30, 60, 120, 300)),
    "alignment_probes": ("Probes of a full search.", _PROBES),
    "decision_duration_seconds": ("Time that a search spent deciding.", (2.5e-5, 5e-5, *_TO_1_S)),
    "round_trip_duration_seconds": ("Mean time of a round's requests.", (*_TO_1_S, 2.5, 10, 60)),
    "outage_duration_seconds": ("Duration of an outage that has ended.", _OUTAGE_S),
    "detection_loss_db": ("Loss of the serving beam to an audit's best.", _LOSS_DB),
}
# A gauge, or by its name a counter. Its value is a field of a link's status or tally, or follows from those:
# a number, a list with one for each of `_LABELS`, or None if the link has no such series.
_SERIES: dict[str, tuple[str, str | Callable[[dict[str, Any]], Any]]] = {
    "link_up": ("1 while the radio answers and the serving beam is heard.", "up"),
    "link_state": ("1 for its state.", lambda link: [link["state"] == state for state in _STATES]),
    "transmitter_may_be_on": ("1 from a failed stop until one succeeds.", "may_be_on"),
    "beam_index": ("Device id of the serving beam.", "beam"),
    "rx_beam_index": ("Device id of the receiver's beam.", lambda link: link["rx_beam"]),
    "rss_dbm": ("RSS of the serving beam.", lambda link: [None if link["unit"] == _SINR else link["rss_db"]]),
    "sinr_db": ("The same, as SINR.", lambda link: [link["rss_db"]] if link["unit"] == _SINR else None),
    "refinement_gain_db": ("Gain of refined phases over the codebook's beam.", lambda link: link["gain_db"]),
    "sigma_db": ("Spread of repeated readings, as given or learned.", "sigma_db"),
    "meter_fault": ("1 while the meter is found faulty.", lambda link: bool(link["fault"])),
    "site_sweeps": ("Sweeps in the site.", lambda link: link["site"] and link["site"]["sweeps"]),
    "site_set_aside": ("1 while it is unused.", lambda link: link["site"] and link["site"]["set_aside"]),
    "rounds_total": ("Rounds of tracking.", "rounds"),
    "late_rounds_total": ("Rounds that overload made late.", "late_rounds"),
    "probes_total": ("Probes, for searches, tracking and audits together.", "probes"),
    "moves_total": ("Changes of path.", "moves"),
    "retries_total": ("Exchanges with the radio that were repeated.", "retries"),
    "device_errors_total": ("Times that the radio failed or hung.", "device_errors"),
    "alignments_total": ("Full searches.", "alignments"),
    "realignments_total": ("Searches by cause.", lambda link: [link[cause] for cause in Cause]),
    "detection_checks_total": ("Audits.", lambda link: [link["audit_hits"], link["audit_misses"]]),
}
_LABELS = {
    "link_state": [f',state="{state}"' for state in _STATES],
    "realignments_total": [f',cause="{cause}"' for cause in Cause],
    "detection_checks_total": [',result="hit"', ',result="miss"'],
}
COUNTS = ("rounds", "probes", "alignments", "audit_hits", "audit_misses", "device_errors")
"""Those of a tally that `status` shows too."""


class Tally:
    """What a link or station has counted. All starts from zero, so that `rate` sees its first event."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys((*COUNTS, "moves", *Cause), 0)
        self.buckets = {name: [0] * (len(bounds) + 1) for name, (_, bounds) in _HISTOGRAMS.items()}
        self.sums = dict.fromkeys(_HISTOGRAMS, 0.0)

    def add_round(self, report: Round, seconds: float) -> None:
        self.counts["rounds"] += 1
        self.counts["probes"] += report.probes
        self.counts["moves"] += report.move is not None
        if found := report.alignment:
            self.counts["alignments"] += 1
            self.counts[report.cause or Cause.START] += 1
            self.observe("alignment_duration_seconds", found.seconds)
            self.observe("alignment_probes", found.probes)
            self.observe("decision_duration_seconds", found.decision_seconds)
            seconds -= found.decision_seconds
        if report.round_trips:
            self.observe("round_trip_duration_seconds", seconds / report.round_trips, report.round_trips)
        if audit := report.audit:
            self.counts["audit_hits" if audit.hit else "audit_misses"] += 1
            self.observe("detection_loss_db", audit.loss_db)

    def observe(self, name: str, value: float, times: int = 1) -> None:
        # A beam that is not heard has no finite loss, which would spoil the sum for good.
        finite = math.isfinite(value)
        self.buckets[name][bisect_left(_HISTOGRAMS[name][1], value) if finite else -1] += times
        self.sums[name] += value * times if finite else 0.0


def render(links: Sequence[tuple[dict[str, Any], Tally]], config_loaded: bool, state_writable: bool) -> bytes:
    """Return the page for /metrics, from each link's status and tally."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    Info("beamctl_build", "Always 1; see the labels.", registry=registry).info(_BUILD)
    gauge = partial(Gauge, namespace="beamctl", registry=registry)
    gauge("config_last_reload_successful", "0 while a refused reload stands.").set(config_loaded)
    gauge("state_writable", "0 while history and state cannot be saved.").set(state_writable)
    named = [(status["name"].translate(_ESCAPES), status | tally.counts, tally) for status, tally in links]
    parts = [generate_latest(registry).decode()]
    for name, (text, read) in _SERIES.items():
        parts.append(_HEADER.format(name, text, "counter" if name.endswith("_total") else "gauge"))
        for link, fields, _ in named:
            if (found := [fields[read]] if isinstance(read, str) else read(fields)) is not None:
                values = found if isinstance(found, list) else [found]
                for label, value in zip(_LABELS.get(name, [""]), values, strict=True):
                    number = "NaN" if value is None or math.isnan(value) else float(value)
                    parts.append(f'beamctl_{name}{{link="{link}"{label}}} {number}\n')
    for name, (text, bounds) in _HISTOGRAMS.items():
        parts.append(_HEADER.format(name, text, "histogram"))
        lines = [f'_bucket{{le="{edge}",link="\0"}} %d.0' for edge in (*map(float, bounds), "+Inf")]
        lines += ['_count{link="\0"} %d.0', '_sum{link="\0"} %s']  # NUL stands for the link
        form = "".join(f"beamctl_{name}{line}\n" for line in lines)
        for link, _, tally in named:
            buckets = list(accumulate(tally.buckets[name]))
            parts.append((form % (*buckets, buckets[-1], tally.sums[name])).replace("\0", link))
    return "".join(parts).encode()
