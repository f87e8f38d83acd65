"""Where a link's rounds end up: the history, the saved state, the metrics, the log, the page and `status`."""

import logging
import threading
import time
from typing import Any

import msgspec

from controller.daemon.events import BY_PIN, Folding, round_events, without_numbers
from controller.daemon.formatting import format_beam, format_level
from controller.daemon.monitoring.logs import LinkLog
from controller.daemon.monitoring.metrics import DOWN, LinkMetrics
from controller.daemon.page.recent import Recent
from controller.daemon.sites.link_site import LinkSite
from controller.daemon.sites.packing import pack_codebooks
from controller.daemon.state.flight import FlightRecorder, search_summary
from controller.daemon.state.saved import HistoryEvent, Pin
from controller.daemon.state.store import Store
from controller.tracking.report import Round
from controller.tracking.states import Cause, State
from controller.tracking.station import Station
from drivers.radio import unit_of

SAVE_S = 30.0
"""How often learned values are saved while the beam stays where it is. A crash loses no more."""
_REASON_CHARACTERS = 500
"""Room for any message of ours. Another package's driver may put a whole reply into its error."""
_AS_IN_METRICS = (
    *("state", "up", "may_be_on", "beam", "rx_beam", "rss_db", "unit", "sigma_db", "gain_db", "fault"),
    *("rounds", "late_rounds", "probes", "device_errors", "retries"),
)


class LinkRecorder:
    """Records a link, or one station of a link that has several.

    An event is committed before it shows anywhere else, so that no crash loses what someone has seen.
    """

    def __init__(self, name: str, station: str, device: str, store: Store) -> None:
        self.name = name
        self.log = LinkLog(name)
        self.series = LinkMetrics()
        self.recent = Recent()
        self.site: LinkSite | None = None
        self.reason = "opening the radio"
        self.retired = False
        """Set once a reload has replaced or removed the link: its state is then no longer its own to save."""
        self._lock = threading.RLock()
        self._station = station
        self._device = device
        self._store = store
        self._folding = Folding()
        self._flight = FlightRecorder(name)
        self._since = time.time()
        self._last_alignment: dict[str, object] | None = None
        self._next_save = 0.0
        self._hang_counted = False

    @property
    def pin(self) -> Pin | None:
        return self._store.pin(self.name)

    def record_opening(self, radio: Any, station: Station) -> None:
        """Take in a radio's beams, and give its new tracker the last beam and what was learned."""
        self.series.unit = self._flight.unit = unit_of(radio)
        self._flight.codebooks = pack_codebooks(radio.codebook, getattr(radio, "rx_codebook", None))
        self.recent.record_opening(radio)
        if getattr(radio, "uncalibrated", False) and len(radio.codebook) > 1:
            self.log.warning("its array has no calibration, so no angle is known; run `beamctl calibrate`")
        saved = self._store.saved(self.name)
        if saved and saved.snapshot and saved.device == self._device:
            try:
                # The pin has a place of its own in the database, which alone counts.
                snapshot = msgspec.json.decode(saved.snapshot, type=dict[str, Any]) | {"pinned": False}
                fits = station.restore(snapshot)
            except msgspec.DecodeError:
                fits = False
            if not fits:
                self.log.warning("its saved state does not fit the radio; starting afresh")

    def save(self, station: Station) -> None:
        self._next_save = time.monotonic() + SAVE_S
        if station.beam is not None and not self.retired:
            snapshot = msgspec.json.encode(station.snapshot()).decode()
            self._store.save_snapshot(self.name, self._device, snapshot)

    def save_pin(self, pin: Pin | None) -> None:
        self._store.save_pin(self.name, self._device, pin)

    def record_pin(self, pin: Pin | None) -> None:
        """Commit what the user has asked for. It counts even if the link is retired."""
        now, before, series = time.time(), self.pin, self.series
        self.save_pin(pin)
        events = []
        if pin is not None:
            events.append(HistoryEvent(now, self.name, "pin", State.PINNED, f"held on {pin.aim}", *pin[:2]))
            if series.beam is not None and pin[:2] != (series.beam, series.rx_beam):
                events.append(move := HistoryEvent(now, self.name, "move", State.PINNED, BY_PIN, *pin[:2]))
                move.from_beam, move.from_rx_beam = series.beam, series.rx_beam
                move.from_rss_db = series.rss_db
        elif before is not None:
            events.append(HistoryEvent(now, self.name, "unpin", series.state, "freed", *before[:2]))
        with self._lock:
            self._record(now, events)

    def record_round(self, report: Round, seconds: float, station: Station, routine: bool = False) -> None:
        """Take in a round. A `routine` search is one that the configuration asks for, and is no news."""
        series, now = self.series, time.time()
        with self._lock:
            changed = report.state != series.state or report.link_up != series.up
            events = round_events(now, self.name, report, changed)
            moved = report.beam != series.beam or report.rx_beam != series.rx_beam
            if events or moved or time.monotonic() >= self._next_save:
                self.save(station)
            self._record(now, events, report)
            if events or report.fault != series.fault:
                self._log_round(report, changed, routine)
            if changed:
                self._since = now
            if report.alignment is not None and report.alignment.link_up:
                self._last_alignment = search_summary(now, report)
            self.reason, self._hang_counted = report.reason, False
            self.recent.record_round(report, lambda: station.backups)
            series.gain_db = getattr(report, "gain_db", None)
            series.record_round(report, seconds, station.sigma_db)

    def record_hang(self, stall_s: float) -> None:
        """Take in a radio that has not answered for so long. For the main thread, so it never waits."""
        if self.series.state != DOWN and not self.retired and self._lock.acquire(blocking=False):
            try:
                self.record_failure(
                    f"the radio has not answered for {stall_s:g} s; "
                    "check it, or raise stall_s if it is only slow",
                    wait=False,
                )
                self._hang_counted = True
            finally:
                self._lock.release()

    def record_failure(self, reason: str, bug: Exception | None = None, wait: bool = True) -> None:
        """Take in a radio that failed. An error that ends a hang is not counted a second time."""
        reason = reason[:_REASON_CHARACTERS].encode(errors="replace").decode()
        with self._lock:
            if self.series.state != DOWN:
                self._since = now = time.time()
                self._record(now, [HistoryEvent(now, self.name, "state", DOWN, reason)], wait=wait)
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
            "station": self._station or None,
            "device": self._device,
            **{name: getattr(series, name) for name in _AS_IN_METRICS},
            "reason": self.reason,
            "since": self._since,
            "pinned": self.pin is not None,
            "alignments": sum(series.alignments.values()),
            "audit_hits": series.checks["hit"],
            "audit_misses": series.checks["miss"],
            "site": self.site and self.site.status(),
            "last_alignment": self._last_alignment,
        }

    def _record(
        self, now: float, events: list[HistoryEvent], report: Round | None = None, wait: bool = True
    ) -> None:
        for event in events:
            self._folding.take(event)
        if kept := self._flight.take(now, events, report):
            self._store.keep(kept)
        if events:
            self._store.record(events, wait)

    def _log_round(self, report: Round, changed: bool, routine: bool) -> None:
        level = format_level(report.rss_db, self.series.unit)
        where = f"beam {format_beam(report.beam, report.rx_beam)} at {level}"
        if found := report.alignment:
            quiet = routine or report.cause is Cause.RETRY or not report.link_up
            sure = "" if found.confidence is None else f", confidence {found.confidence:.1%}"
            message = f"searched ({report.cause}) in {found.probes} probes: {where}{sure}"
            self.log.log(logging.DEBUG if quiet else logging.INFO, "%s", message)
        if report.fault and without_numbers(report.fault) != without_numbers(self.series.fault or ""):
            self.log.warning("%s", report.fault)
        if (audit := report.audit) and not audit.hit:
            missed = format_beam(audit.beam, audit.rx_beam)
            self.log.info("an audit found beam %s %.1f dB short; now %s", missed, audit.loss_db, where)
        if changed:
            well = report.link_up and report.state is not State.DEGRADED
            reason = f": {report.reason}" if report.reason != report.state else ""
            message = f"{report.state}{f', {where}' if report.link_up else ''}{reason}"
            self.log.log(logging.INFO if well else logging.WARNING, "%s", message)
