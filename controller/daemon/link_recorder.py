"""Where a link's rounds end up: the history, the saved state, the metrics, the log and `status`."""

import logging
import threading
import time
from typing import Any

import msgspec

from controller.daemon.formatting import format_beam, format_level
from controller.daemon.monitoring.logs import LinkLog
from controller.daemon.monitoring.metrics import DOWN, LinkMetrics
from controller.daemon.state.database import HistoryEvent, SavedLink
from controller.daemon.state.store import Store
from controller.tracking.report import Round
from controller.tracking.states import Cause, State
from controller.tracking.tracker import Tracker
from drivers.errors import BeamctlError, InputError

SAVE_S = 30.0
"""How often learned values are saved while the beam stays where it is."""
_REASON_CHARACTERS = 500

Pin = tuple[int | None, int | None]


class LinkRecorder:
    """An event is committed before it shows anywhere else, so that no crash loses what someone has seen."""

    def __init__(self, name: str, device: str, store: Store, series: LinkMetrics) -> None:
        self.name = name
        self.log = LinkLog(name)
        self.series = series
        self.reason = "opening the radio"
        self.unit = "dBm"
        self.retired = False
        """Set once a reload has replaced or removed the link: its state is then no longer its own to save."""
        self.lock = threading.RLock()
        self._device = device
        self._store = store
        self._since = time.time()
        self._last_alignment: dict[str, object] | None = None
        self._next_save = 0.0
        saved = store.saved(name)
        self._snapshot = saved.snapshot if saved and saved.device == device else None
        self._pin: Pin | None = None
        if saved and saved.pin_beam is not None:
            self._pin = (saved.pin_beam, saved.pin_rx_beam)

    def restore(self, tracker: Tracker) -> None:
        """Give a new tracker the last beam, what was learned, and the pin."""
        if self._snapshot is not None and not _restore(tracker, self._snapshot):
            self.log.warning("its saved state does not fit the radio; starting afresh")
        if self._pin is None:
            if tracker.state is State.PINNED:
                tracker.unpin()
            return
        try:
            tracker.pin(*self._pin)
        except InputError as error:
            # Searching instead would point a transmitter where the user has said that it must not.
            raise BeamctlError(f"its pin does not fit the radio ({error}); unpin it") from error

    def save(self, tracker: Tracker | None) -> None:
        if tracker is not None and tracker.beam is not None:
            self._snapshot = msgspec.json.encode(tracker.snapshot()).decode()
        self._next_save = time.monotonic() + SAVE_S
        if not self.retired:
            saved = SavedLink(time.time(), self._device, self._snapshot, *(self._pin or (None, None)))
            self._store.save(self.name, saved)

    def set_pin(self, pin: Pin | None, tracker: Tracker | None) -> None:
        self._pin = pin
        self.save(tracker)
        self._store.record([])

    def record_round(self, report: Round, seconds: float, tracker: Tracker, routine: bool = False) -> None:
        """Take in a round. A `routine` search is one that the configuration asks for, and is no news."""
        series = self.series
        with self.lock:
            moved = report.beam != series.beam or report.rx_beam != series.rx_beam
            changed = (
                report.state != series.state
                or report.link_up != series.up
                or (moved and report.state is State.PINNED)
            )
            eventful = changed or report.alignment is not None or report.audit is not None
            if eventful or moved or time.monotonic() >= self._next_save:
                self.save(tracker)
            if eventful:
                self._store.record(_events(self.name, report, changed))
                self._log_round(report, changed, routine)
                if changed:
                    self._since = time.time()
                if report.alignment is not None:
                    self._last_alignment = report.alignment.summary()
                    self._last_alignment.update(time=time.time(), cause=report.cause)
            self.reason = report.reason
            series.record_round(report, seconds, tracker.sigma_db)

    def record_failure(self, reason: str, bug: Exception | None = None) -> None:
        """Take in a radio that failed or hangs. It never waits, since the main thread calls it too."""
        reason = reason[:_REASON_CHARACTERS].encode(errors="replace").decode()
        with self.lock:
            if self.series.state != DOWN:
                self._since = time.time()
                self._store.record([HistoryEvent(self._since, self.name, "state", DOWN, reason)], wait=False)
            if self.series.state != DOWN or reason != self.reason:
                self.log.error("down: %s", reason, exc_info=bug)
            self.reason = reason
            self.series.record_device_error()

    def status(self) -> dict[str, Any]:
        series = self.series
        return {
            "name": self.name,
            "device": self._device,
            "state": series.state,
            "up": series.up,
            "reason": self.reason,
            "since": self._since,
            "beam": series.beam,
            "rx_beam": series.rx_beam,
            "pinned": self._pin is not None,
            "rss_db": series.rss_db,
            "unit": self.unit,
            "sigma_db": series.sigma_db,
            "rounds": series.rounds,
            "probes": series.probes,
            "alignments": sum(series.alignments.values()),
            "audit_hits": series.checks["hit"],
            "audit_misses": series.checks["miss"],
            "device_errors": series.device_errors,
            "last_alignment": self._last_alignment,
        }

    def _log_round(self, report: Round, changed: bool, routine: bool) -> None:
        where = f"beam {format_beam(report.beam, report.rx_beam)} at {format_level(report.rss_db, self.unit)}"
        if found := report.alignment:
            quiet = routine or report.cause is Cause.RETRY or not report.link_up
            level = logging.DEBUG if quiet else logging.INFO
            self.log.log(level, "searched (%s) in %d probes: %s", report.cause, found.probes, where)
        if (audit := report.audit) and not audit.hit:
            missed = format_beam(audit.beam, audit.rx_beam)
            self.log.info("an audit found beam %s %.1f dB short; now %s", missed, audit.loss_db, where)
        if changed:
            level = logging.INFO if report.link_up and report.state is not State.DEGRADED else logging.WARNING
            reason = f": {report.reason}" if report.reason != report.state else ""
            self.log.log(level, "%s%s%s", report.state, f", {where}" if report.link_up else "", reason)


def _restore(tracker: Tracker, snapshot: str) -> bool:
    try:
        return tracker.restore(msgspec.json.decode(snapshot, type=dict[str, Any]))
    except msgspec.DecodeError:
        return False


def _events(name: str, report: Round, changed: bool) -> list[HistoryEvent]:
    now, state, events = time.time(), str(report.state), []
    if found := report.alignment:
        result = (found.beam, found.rx_beam, found.rss_db, found.probes, found.seconds, found.policy)
        events.append(HistoryEvent(now, name, "alignment", state, str(report.cause), *result))
    if audit := report.audit:
        verdict, judged = "hit" if audit.hit else "miss", (audit.beam, audit.rx_beam)
        events.append(
            HistoryEvent(
                now, name, "audit", state, verdict, *judged, probes=audit.probes, loss_db=audit.loss_db
            )
        )
    if changed:
        events.append(
            HistoryEvent(now, name, "state", state, report.reason, report.beam, report.rx_beam, report.rss_db)
        )
    return events
