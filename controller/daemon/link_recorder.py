"""Where a link's rounds end up: the history, the saved state, the metrics, the log, the page and `status`."""

import logging
import re
import threading
import time
from typing import Any

import msgspec

from controller.daemon.formatting import format_beam, format_level
from controller.daemon.monitoring.logs import LinkLog
from controller.daemon.monitoring.metrics import DOWN, LinkMetrics
from controller.daemon.page.recent import Recent
from controller.daemon.sites.link_site import LinkSite
from controller.daemon.state.saved import HistoryEvent, Pin
from controller.daemon.state.store import Store
from controller.tracking.report import Round
from controller.tracking.states import Cause, State
from controller.tracking.tracker import Tracker
from drivers.errors import BeamctlError, InputError

SAVE_S = 30.0
"""How often learned values are saved while the beam stays where it is. A crash loses no more."""
_REASON_CHARACTERS = 500
"""Room for any message of ours. Another package's driver may put a whole reply into its error."""


class LinkRecorder:
    """An event is committed before it shows anywhere else, so that no crash loses what someone has seen."""

    def __init__(self, name: str, device: str, store: Store, series: LinkMetrics) -> None:
        self.name = name
        self.log = LinkLog(name)
        self.series = series
        self.recent = Recent()
        self.site: LinkSite | None = None
        self.reason = "opening the radio"
        self.unit = "dBm"
        self.retired = False
        """Set once a reload has replaced or removed the link: its state is then no longer its own to save."""
        self._lock = threading.RLock()
        self._device = device
        self._store = store
        self._since = time.time()
        self._last_alignment: dict[str, object] | None = None
        self._next_save = 0.0
        self._applied_pin: Pin | None = None
        self._hang_counted = False

    def restore(self, tracker: Tracker) -> None:
        """Give a new tracker the last beam, what was learned, and the pin."""
        saved = self._store.saved(self.name)
        if (
            saved
            and saved.snapshot
            and saved.device == self._device
            and not _restore(tracker, saved.snapshot)
        ):
            self.log.warning("its saved state does not fit the radio; starting afresh")
        self.apply_pin(tracker)

    def has_new_pin(self) -> bool:
        """Return whether the stored pin is not the tracker's, as after a locked database is read."""
        return self._store.pin(self.name) != self._applied_pin

    def apply_pin(self, tracker: Tracker) -> None:
        pin = self._applied_pin = self._store.pin(self.name)
        if pin is None:
            if tracker.state is State.PINNED:
                tracker.unpin()
            return
        try:
            tracker.pin(*pin)
        except InputError as error:
            # Searching instead would point a transmitter where the user has said that it must not.
            raise BeamctlError(f"its pin does not fit the radio ({error}); unpin it") from error

    def save(self, tracker: Tracker) -> None:
        self._next_save = time.monotonic() + SAVE_S
        if tracker.beam is not None and not self.retired:
            self._store.save_snapshot(
                self.name, self._device, msgspec.json.encode(tracker.snapshot()).decode()
            )

    def set_pin(self, pin: Pin | None) -> None:
        """Commit the pin that the user has just given the tracker. It counts even if the link is retired."""
        self._applied_pin = pin
        self._store.save_pin(self.name, self._device, pin)
        self._store.record([])

    def record_round(self, report: Round, seconds: float, tracker: Tracker, routine: bool = False) -> None:
        """Take in a round. A `routine` search is one that the configuration asks for, and is no news."""
        series = self.series
        with self._lock:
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
            self.reason, self._hang_counted = report.reason, False
            self.recent.record_round(report, lambda: tracker.backups)
            series.record_round(report, seconds, tracker.sigma_db)

    def record_wait(self, old_name: str, old_device: str) -> None:
        self.reason = f"waiting for the old link {old_name} to finish with {old_device}"

    def record_hang(self, stall_s: float) -> None:
        """Take in a radio that has not answered for so long. For the main thread, so it never waits."""
        if self.series.state != DOWN and not self.retired and self._lock.acquire(blocking=False):
            try:
                self.record_failure(
                    f"the radio has not answered for {stall_s:g} s; "
                    "check it, or raise stall_s if it is only slow"
                )
                self._hang_counted = True
            finally:
                self._lock.release()

    def record_failure(self, reason: str, bug: Exception | None = None) -> None:
        """Take in a radio that failed. An error that ends a hang is not counted a second time."""
        reason = reason[:_REASON_CHARACTERS].encode(errors="replace").decode()
        with self._lock:
            if self.series.state != DOWN:
                self._since = time.time()
                self._store.record([HistoryEvent(self._since, self.name, "state", DOWN, reason)], wait=False)
            if self.series.state != DOWN or reason != self.reason:
                self.log.error("down: %s", reason, exc_info=bug)
            self.reason = reason
            self.recent.record_failure()
            if not self._hang_counted:
                self.series.record_device_error()
            self._hang_counted = False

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
            "pinned": self._store.pin(self.name) is not None,
            "rss_db": series.rss_db,
            "unit": self.unit,
            "sigma_db": series.sigma_db,
            "rounds": series.rounds,
            "probes": series.probes,
            "alignments": sum(series.alignments.values()),
            "audit_hits": series.checks["hit"],
            "audit_misses": series.checks["miss"],
            "device_errors": series.device_errors,
            "site": self.site and self.site.status(),
            "fault": series.fault,
            "last_alignment": self._last_alignment,
        }

    def _log_round(self, report: Round, changed: bool, routine: bool) -> None:
        where = f"beam {format_beam(report.beam, report.rx_beam)} at {format_level(report.rss_db, self.unit)}"
        if found := report.alignment:
            quiet = routine or report.cause is Cause.RETRY or not report.link_up
            level = logging.DEBUG if quiet else logging.INFO
            sure = "" if found.confidence is None else f", confidence {found.confidence:.1%}"
            self.log.log(level, "searched (%s) in %d probes: %s%s", report.cause, found.probes, where, sure)
            if found.fault and not _same_fault(found.fault, self.series.fault):
                self.log.warning("%s", found.fault)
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


def _same_fault(one: str, other: str | None) -> bool:
    """A link with a stuck meter searches again and again, and each message counts its own readings."""
    return other is not None and re.sub(r"\d+", "", one) == re.sub(r"\d+", "", other)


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
