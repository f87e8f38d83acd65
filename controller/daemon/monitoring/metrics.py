"""The daemon's Prometheus metrics. docs/metrics.md lists them for users.

A round only adds to plain numbers, which become metric families when Prometheus asks. The client
library's own counters take a lock at each update, which a thousand rounds a second would feel.
"""

import math
import platform
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from controller.tracking.report import Round
from controller.tracking.states import Cause, State

DOWN = "down"
"""The state of a link whose radio does not answer, which the tracker never sees."""

_STATES = (*State, DOWN)
_100_US_TO_1_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)
_ALIGNMENT_S = (*_100_US_TO_1_S, 2.5, 5, 10, 30, 60, 120, 300)
_ROUND_TRIP_S = (*_100_US_TO_1_S, 2.5, 10, 60)
_DECISION_S = (2.5e-5, 5e-5, *_100_US_TO_1_S)
_OUTAGE_S = (0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600)
_PROBES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 4096)
_LOSS_DB = (0.1, 0.25, 0.5, 1, 2, 3, 6, 10, 20)


class _Histogram:
    __slots__ = ("bounds", "counts", "total")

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

    def buckets(self) -> list[tuple[str, float]]:
        edges = map(floatToGoString, (*self.bounds, math.inf))
        return list(zip(edges, accumulate(self.counts.copy()), strict=True))


class LinkMetrics:
    """The series of one link. One thread at a time records, while any number read."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._down_since_s: float | None = None
        self.state: str = State.STARTING
        self.up = False
        self.beam: int | None = None
        self.rx_beam: int | None = None
        self.rss_db: float | None = None
        self.sigma_db: float | None = None
        self.fault: str | None = None
        """What the last full search found wrong with the meter."""
        self.site_status: Callable[[], Mapping[str, Any]] | None = None
        self.rounds = 0
        self.probes = 0
        self.device_errors = 0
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
        self.state = report.state
        self.beam = report.beam
        self.rx_beam = report.rx_beam
        self.rss_db = report.rss_db
        self.sigma_db = sigma_db
        self.rounds += 1
        self.probes += report.probes
        if report.link_up != self.up:
            self._set_up(report.link_up)
        if alignment := report.alignment:
            self.alignments[report.cause or Cause.START] += 1
            self.fault = alignment.fault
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
        self.state = DOWN
        self.rss_db = None
        if self.up:
            self._set_up(False)

    def _set_up(self, up: bool) -> None:
        self.up = up
        if not up:
            self._down_since_s = self._clock()
        elif self._down_since_s is not None:  # the wait for the first alignment is no outage
            self.outage_s.observe(self._clock() - self._down_since_s)


_Table = tuple[tuple[str, str, Callable[[LinkMetrics], float | None]], ...]

_GAUGES: _Table = (
    ("link_up", "1 while the radio answers and the serving beam is heard.", lambda link: link.up),
    ("beam_index", "Device id of the serving beam.", lambda link: link.beam),
    ("rss_dbm", "RSS of the serving beam.", lambda link: link.rss_db),
    ("sigma_db", "Spread of repeated readings, as given or learned.", lambda link: link.sigma_db),
    ("meter_fault", "1 if the last full search found the meter faulty.", lambda link: bool(link.fault)),
)
_COUNTERS: _Table = (
    ("alignments", "Full searches.", lambda link: sum(link.alignments.values())),
    ("rounds", "Rounds of tracking.", lambda link: link.rounds),
    ("probes", "Probes, for searches, tracking and audits together.", lambda link: link.probes),
    (
        "device_errors",
        "Times that the radio failed, hung or would not open.",
        lambda link: link.device_errors,
    ),
)
_HISTOGRAMS: tuple[tuple[str, str, Callable[[LinkMetrics], _Histogram]], ...] = (
    ("alignment_duration_seconds", "Duration of a full search.", lambda link: link.alignment_s),
    ("alignment_probes", "Probes of a full search.", lambda link: link.alignment_probes),
    ("decision_duration_seconds", "Time that a full search spent deciding.", lambda link: link.decision_s),
    (
        "round_trip_duration_seconds",
        "Time a round trip, averaged in a round.",
        lambda link: link.round_trip_s,
    ),
    ("outage_duration_seconds", "Duration of an outage that has ended.", lambda link: link.outage_s),
    ("detection_loss_db", "Loss of the serving beam to an audit's best beam.", lambda link: link.loss_db),
)


class Metrics(Collector):
    """All series of one daemon, in a registry of its own."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.config_loaded = True
        """Set to False when a reload is refused, and back when one succeeds."""
        self.state_writable = True
        """Set to False while history and state cannot be saved."""
        self._clock = clock
        self._links: dict[str, LinkMetrics] = {}
        self._build = {
            "version": version("beamctl"),
            "python": platform.python_version(),
        }
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def add_link(self, name: str) -> LinkMetrics:
        """Start all series of a link from zero, so that `rate` and `increase` see its first event."""
        link = self._links[name] = LinkMetrics(self._clock)
        return link

    def remove_link(self, name: str) -> None:
        self._links.pop(name, None)

    def render(self) -> bytes:
        """Return the page for /metrics."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        build = GaugeMetricFamily("beamctl_build_info", "Always 1; see the labels.", labels=list(self._build))
        build.add_metric(list(self._build.values()), 1)
        yield build
        yield GaugeMetricFamily(
            "beamctl_config_last_reload_successful", "0 while a refused reload stands.", self.config_loaded
        )
        yield GaugeMetricFamily(
            "beamctl_state_writable", "0 while history and state cannot be saved.", self.state_writable
        )
        links = self._links.copy()
        yield from _plain_families(links)
        yield from _other_families(links)
        yield from _site_families(links)


def _plain_families(links: Mapping[str, LinkMetrics]) -> Iterator[Metric]:
    for kind, table in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS)):
        for metric, text, read in table:
            family = kind(f"beamctl_{metric}", text, labels=["link"])
            for name, link in links.items():
                value = read(link)
                family.add_metric([name], math.nan if value is None else value)
            yield family
    for metric, text, histogram_of in _HISTOGRAMS:
        histograms = HistogramMetricFamily(f"beamctl_{metric}", text, labels=["link"])
        for name, link in links.items():
            histogram = histogram_of(link)
            histograms.add_metric([name], histogram.buckets(), histogram.total)
        yield histograms


def _other_families(links: Mapping[str, LinkMetrics]) -> Iterator[Metric]:
    states = GaugeMetricFamily("beamctl_link_state", "1 for the link's state.", labels=["link", "state"])
    causes = CounterMetricFamily("beamctl_realignments", "Full searches by cause.", labels=["link", "cause"])
    checks = CounterMetricFamily(
        "beamctl_detection_checks",
        "Audits; a hit is within 1 dB of the best beam.",
        labels=["link", "result"],
    )
    rx_beams = GaugeMetricFamily(
        "beamctl_rx_beam_index", "Device id of the receiver's beam, where both ends steer.", labels=["link"]
    )
    for name, link in links.items():
        current, rx_beam = link.state, link.rx_beam
        if rx_beam is not None:
            rx_beams.add_metric([name], rx_beam)
        for state in _STATES:
            states.add_metric([name, state], state == current)
        for cause, count in link.alignments.items():
            causes.add_metric([name, cause], count)
        for result, count in link.checks.items():
            checks.add_metric([name, result], count)
    yield from (states, causes, checks, rx_beams)


def _site_families(links: Mapping[str, LinkMetrics]) -> Iterator[Metric]:
    sites = {name: link.site_status() for name, link in links.items() if link.site_status is not None}
    for field, text in (
        ("sweeps", "Sweeps in the link's site."),
        ("set_aside", "1 while the site is set aside."),
    ):
        family = GaugeMetricFamily(f"beamctl_site_{field}", text, labels=["link"])
        for name, site in sites.items():
            family.add_metric([name], site[field])
        yield family
