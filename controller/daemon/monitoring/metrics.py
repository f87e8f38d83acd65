"""The daemon's Prometheus metrics. docs/metrics.md lists them for users.

A round only adds to plain numbers, and a scrape fills them into ready-made lines. The client library takes a
lock at each update and builds an object for each line, of which a thousand links have over 100,000.
"""

import math
import platform
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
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
_LINK = "\0"
"""Stands for the link's name in a line."""
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
_100_US_TO_1_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)
_ALIGNMENT_S = (*_100_US_TO_1_S, 2.5, 5, 10, 30, 60, 120, 300)
_ROUND_TRIP_S = (*_100_US_TO_1_S, 2.5, 10, 60)
_DECISION_S = (2.5e-5, 5e-5, *_100_US_TO_1_S)
_OUTAGE_S = (0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600)
_PROBES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 4096)
_LOSS_DB = (0.1, 0.25, 0.5, 1, 2, 3, 6, 10, 20)


class _Histogram:
    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float, times: int = 1) -> None:
        # A beam that is not heard has no finite loss, which would spoil the sum for good.
        if math.isfinite(value):
            self.counts[bisect_left(self.bounds, value)] += times
            self.total += value * times
        else:
            self.counts[-1] += times

    def values(self) -> tuple[float, ...]:
        counts = list(accumulate(self.counts))
        return (*counts, counts[-1], self.total)


class LinkMetrics:
    """The series of one link or station. One thread at a time records, while any number read."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        """All start from zero, so that `rate` and `increase` see a link's first event."""
        self._clock = clock
        self._down_since_s: float | None = None
        self.state: str = State.STARTING
        self.up = False
        self.may_be_on = False
        self.beam: int | None = None
        self.rx_beam: int | None = None
        self.rss_db: float | None = None
        self.unit = "dBm"
        self.sigma_db: float | None = None
        self.gain_db: float | None = None
        """Of refined phases over the codebook's beam, while they serve."""
        self.fault: str | None = None
        self.site_status: Callable[[], Any] = lambda: None
        self.rounds = self.late_rounds = self.probes = self.moves = self.retries = self.device_errors = 0
        self.alignments = dict.fromkeys(Cause, 0)
        self.checks = {"hit": 0, "miss": 0}
        self.alignment_s = _Histogram(_ALIGNMENT_S)
        self.alignment_probes = _Histogram(_PROBES)
        self.decision_s = _Histogram(_DECISION_S)
        self.round_trip_s = _Histogram(_ROUND_TRIP_S)
        self.outage_s = _Histogram(_OUTAGE_S)
        self.loss_db = _Histogram(_LOSS_DB)

    def record_round(self, report: Round, seconds: float, sigma_db: float | None) -> None:
        """Take in what the tracker returned, how long it took, and its `sigma_db` afterwards."""
        self.state, self.beam, self.rx_beam = report.state, report.beam, report.rx_beam
        self.rss_db, self.sigma_db, self.fault = report.rss_db, sigma_db, report.fault
        self.rounds += 1
        self.probes += report.probes
        self.moves += report.move is not None
        self._set_up(report.link_up)
        if alignment := report.alignment:
            self.alignments[report.cause or Cause.START] += 1
            self.alignment_s.observe(alignment.seconds)
            self.alignment_probes.observe(alignment.probes)
            self.decision_s.observe(alignment.decision_seconds)
            seconds -= alignment.decision_seconds
        if report.round_trips:
            self.round_trip_s.observe(seconds / report.round_trips, report.round_trips)
        if audit := report.audit:
            self.checks["hit" if audit.hit else "miss"] += 1
            self.loss_db.observe(audit.loss_db)

    def record_device_error(self) -> None:
        """Count a radio that failed, hung or would not open. The link is down until its next round."""
        self.device_errors += 1
        self.state, self.rss_db, self.gain_db = DOWN, None, None
        self._set_up(False)

    def _set_up(self, up: bool) -> None:
        if self.up and not up:
            self._down_since_s = self._clock()
        elif up and not self.up and self._down_since_s is not None:  # the first search ends no outage
            self.outage_s.observe(self._clock() - self._down_since_s)
        self.up = up


_Read = Callable[[LinkMetrics], Any]
"""Returns a link's values, or None if it has no such series."""
_Family = tuple[str, str, _Read]
"""A header, and one link's lines with `%` for each value."""
_HEADER = "# HELP beamctl_{0} {1}\n# TYPE beamctl_{0} {2}\n"


def _family(name: str, text: str, read: _Read, label: str = "", values: Iterable[str] = ("",)) -> _Family:
    """Return a gauge, or by its name a counter, with a series for each value of a second label."""
    number = "%s" if name.endswith(("_db", "_dbm", "_index")) else "%d.0"
    lines = "".join(_line(name, number, label, value) for value in values)
    return _HEADER.format(name, text, "counter" if name.endswith("_total") else "gauge"), lines, read


def _histogram(name: str, text: str, read: Callable[[LinkMetrics], _Histogram]) -> _Family:
    edges = (*map(_number, read(LinkMetrics()).bounds), "+Inf")
    lines = "".join(_line(f"{name}_bucket", "%d.0", "le", edge) for edge in edges)
    lines += _line(f"{name}_count", "%d.0") + _line(f"{name}_sum", "%s")
    return _HEADER.format(name, text, "histogram"), lines, lambda link: read(link).values()


def _line(name: str, number: str, label: str = "", value: str = "") -> str:
    labels = sorted([f'link="{_LINK}"', *([f'{label}="{value}"'] if label else [])])
    return f"beamctl_{name}{{{','.join(labels)}}} {number}\n"


def _number(value: float | None) -> str:
    return "NaN" if value is None or math.isnan(value) else repr(float(value))


_FAMILIES = (
    _family("link_up", "1 while the radio answers and the serving beam is heard.", lambda m: m.up),
    _family("link_state", "1 for its state.", lambda m: (*map(m.state.__eq__, _STATES),), "state", _STATES),
    _family("transmitter_may_be_on", "1 from a failed stop until one succeeds.", lambda m: m.may_be_on),
    _family("beam_index", "Device id of the serving beam.", lambda m: _number(m.beam)),
    _family("rx_beam_index", "Device id of the receiver's beam.", lambda m: m.rx_beam),
    _family("rss_dbm", "RSS of the serving beam.", lambda m: _number(None if m.unit == _SINR else m.rss_db)),
    _family("sinr_db", "SINR of the serving beam.", lambda m: _number(m.rss_db) if m.unit == _SINR else None),
    _family("refinement_gain_db", "Gain of refined phases over the codebook's beam.", lambda m: m.gain_db),
    _family("sigma_db", "Spread of repeated readings, as given or learned.", lambda m: _number(m.sigma_db)),
    _family("meter_fault", "1 while the meter is found faulty.", lambda m: bool(m.fault)),
    _family("site_sweeps", "Sweeps in the site.", lambda m: (site := m.site_status()) and site["sweeps"]),
    _family("site_set_aside", "1 while unused.", lambda m: (site := m.site_status()) and site["set_aside"]),
    _family("rounds_total", "Rounds of tracking.", lambda m: m.rounds),
    _family("late_rounds_total", "Rounds that overload made late.", lambda m: m.late_rounds),
    _family("probes_total", "Probes, for searches, tracking and audits together.", lambda m: m.probes),
    _family("moves_total", "Changes of path.", lambda m: m.moves),
    _family("retries_total", "Exchanges with the radio that were repeated.", lambda m: m.retries),
    _family("device_errors_total", "Times that the radio failed or hung.", lambda m: m.device_errors),
    _family("alignments_total", "Full searches.", lambda m: sum(m.alignments.values())),
    _family("realignments_total", "Searches by cause.", lambda m: (*m.alignments.values(),), "cause", Cause),
    _family("detection_checks_total", "Audits.", lambda m: (*m.checks.values(),), "result", ("hit", "miss")),
    _histogram("alignment_duration_seconds", "Duration of a full search.", lambda m: m.alignment_s),
    _histogram("alignment_probes", "Probes of a full search.", lambda m: m.alignment_probes),
    _histogram("decision_duration_seconds", "Time that a search spent deciding.", lambda m: m.decision_s),
    _histogram("round_trip_duration_seconds", "Mean time of a round's requests.", lambda m: m.round_trip_s),
    _histogram("outage_duration_seconds", "Duration of an outage that has ended.", lambda m: m.outage_s),
    _histogram("detection_loss_db", "Loss of the serving beam to an audit's best.", lambda m: m.loss_db),
)


def render(links: Mapping[str, LinkMetrics], config_loaded: bool, state_writable: bool) -> bytes:
    """Return the page for /metrics."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    Info("beamctl_build", "Always 1; see the labels.", registry=registry).info(_BUILD)
    gauge = partial(Gauge, namespace="beamctl", registry=registry)
    gauge("config_last_reload_successful", "0 while a refused reload stands.").set(config_loaded)
    gauge("state_writable", "0 while history and state cannot be saved.").set(state_writable)
    labelled = [(name.translate(_ESCAPES), link) for name, link in links.items()]
    parts = [generate_latest(registry)]
    for header, lines, read in _FAMILIES:
        found = ((name, read(link)) for name, link in labelled)
        filled = [(lines % values).replace(_LINK, name) for name, values in found if values is not None]
        parts.append((header + "".join(filled)).encode())
    return b"".join(parts)
