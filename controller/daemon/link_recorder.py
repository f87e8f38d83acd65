"""Where a link's rounds end up: the history, the saved state, the metrics, the log, the page and `status`."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from controller.daemon.formatting import format_beam, format_level
from controller.daemon.monitoring.logs import link_log
from controller.daemon.monitoring.metrics import COUNTS, DOWN, Tally
from controller.daemon.page.recent import Recent
from controller.daemon.sites import LinkSite, pack_codebooks
from controller.daemon.state.flight import BY_PIN, FlightRecorder, round_events, search_summary, wording
from controller.daemon.state.saved import HistoryEvent, Pin, SavedSnapshot
from controller.daemon.state.store import Store
from controller.formatting import format_confidence
from controller.tracking.report import Round
from controller.tracking.states import Cause, State
from controller.tracking.station import Station
from drivers.radio import unit_of

SAVE_S, MOVING_SAVE_S = 30.0, 2.0
"""How often what was learned is saved without an event: while the beam stays, and while it follows a path."""
_REASON_CHARACTERS = 500
"""Room for any message of ours. Another package's driver may put a whole reply into its error."""
_AS_REPORTED = ("beam", "rx_beam", "rss_db", "gain_db", "fault", "reason")


class LinkRecorder:
    """Records a link, or one station of a link that has several.

    An event is committed before it shows anywhere else, so that no crash loses what someone has seen.
    """

    def __init__(self, name: str, station: str, device: str, store: Store, shared: Callable[[], Any]) -> None:
        """`shared` returns the fields of `status` that hold for all stations of a link."""
        self.name, self._store, self._shared = name, store, shared
        self.site: LinkSite | None = None
        self.log, self.recent, self.tally = link_log(name), Recent(), Tally()
        self.shown: dict[str, Any] = {"name": name, "station": station or None, "device": device, "up": False}
        """The fields of `status` that the rounds set."""
        self.shown |= dict.fromkeys((*_AS_REPORTED, "sigma_db", "last_alignment"))
        self.shown.update(state=State.STARTING, reason="opening the radio", since=time.time(), unit="dBm")
        self.retired = False
        """Set once a reload has replaced or removed the link: its state is then no longer its own to save."""
        self._flight, self._lock = FlightRecorder(name, store), threading.RLock()
        self._saved_at, self._save_after_s, self._hang_counted = 0.0, 0.0, False
        self._lost_at_s: float | None = None

    @property
    def pin(self) -> Pin | None:
        return self._store.saved.get((self.name, "pin"))

    def status(self) -> dict[str, Any]:
        stored = {"pinned": self.pin is not None, "site": self.site and self.site.status()}
        return self.shown | {name: self.tally.counts[name] for name in COUNTS} | stored | dict(self._shared())

    def record_opening(self, radio: Any, station: Station) -> None:
        """Take in a radio's beams, and give its new tracker the last beam and what was learned."""
        self.shown["unit"] = self._flight.unit = unit_of(radio)
        self._flight.codebooks = pack_codebooks(radio.codebook, getattr(radio, "rx_codebook", None))
        self.recent.record_opening(radio)
        if self.site is not None:
            self.site.open(radio)
        if getattr(radio, "uncalibrated", False) and len(radio.codebook) > 1:
            self.log.warning("its array has no calibration, so no angle is known; run `beamctl calibrate`")
        saved = self._store.saved.get((self.name, "snapshot"))
        if saved and saved.device == self.shown["device"]:
            with suppress(msgspec.DecodeError):
                # The pin has a place of its own in the database, which alone counts.
                if station.restore(msgspec.json.decode(saved.snapshot, type=dict) | {"pinned": False}):
                    return
            self.log.warning("its saved state does not fit the radio; starting afresh")

    def save(self, station: Station) -> None:
        self._saved_at, self._save_after_s = time.monotonic(), SAVE_S
        if station.beam is not None and not self.retired:
            device, snapshot = self.shown["device"], msgspec.json.encode(station.snapshot()).decode()
            self._store.save((self.name, "snapshot"), SavedSnapshot(time.time(), device, snapshot))

    def record_pin(self, pin: Pin | None) -> None:
        """Commit what the user has asked for. It counts even if the link is retired."""
        now, before, shown, events = time.time(), self.pin, self.shown, []
        self._store.save((self.name, "pin"), pin)
        if pin is not None:
            events.append(HistoryEvent(now, self.name, "pin", State.PINNED, f"held on {pin.aim}", *pin[:2]))
            if shown["beam"] is not None and pin[:2] != (shown["beam"], shown["rx_beam"]):
                left = {f"from_{name}": shown[name] for name in ("beam", "rx_beam", "rss_db")}
                events.append(HistoryEvent(now, self.name, "move", State.PINNED, BY_PIN, *pin[:2], **left))
        elif before is not None:
            events.append(HistoryEvent(now, self.name, "unpin", shown["state"], "freed", *before[:2]))
        with self._lock:
            self._flight.record(now, events, None)

    def record_round(self, report: Round, seconds: float, station: Station, routine: bool = False) -> None:
        """Take in a round. A `routine` search is one that the configuration asks for, and is no news."""
        shown, now = self.shown, time.time()
        with self._lock:
            changed = report.state != shown["state"] or report.link_up != shown["up"]
            events = round_events(now, self.name, report, changed)
            if report.beam != shown["beam"] or report.rx_beam != shown["rx_beam"]:
                self._save_after_s = MOVING_SAVE_S
            if events or time.monotonic() >= self._saved_at + self._save_after_s:
                self.save(station)
            self._flight.record(now, events, report)
            if events or report.fault != shown["fault"]:
                self._log_round(report, changed, routine)
            self.recent.record_round(report, lambda: station.backups)
            if report.alignment is not None and report.alignment.link_up:
                shown["last_alignment"] = search_summary(now, report)
            news = {name: getattr(report, name, None) for name in _AS_REPORTED}
            self.tally.add_round(report, seconds)
            self._show(now, report.state, report.link_up, news | {"sigma_db": station.sigma_db})

    def record_hang(self, reason: str) -> None:
        """Take in a radio that does not answer. For the main thread, so it never waits."""
        if self.shown["state"] != DOWN and not self.retired and self._lock.acquire(blocking=False):
            try:
                self.record_failure(reason, wait=False)
                self._hang_counted = True
            finally:
                self._lock.release()

    def record_failure(self, reason: str, bug: Exception | None = None, wait: bool = True) -> None:
        """Take in a radio that failed. An error that ends a hang is not counted a second time."""
        reason, now = reason[:_REASON_CHARACTERS].encode(errors="replace").decode(), time.time()
        with self._lock:
            if self.shown["state"] != DOWN:
                self._flight.record(now, [HistoryEvent(now, self.name, "state", DOWN, reason)], None, wait)
            if self.shown["state"] != DOWN or reason != self.shown["reason"]:
                self.log.error("down: %s", reason, exc_info=bug)
            self.recent.record_failure()
            self.tally.counts["device_errors"] += not self._hang_counted
            self._show(now, DOWN, False, {"reason": reason, "rss_db": None, "gain_db": None})

    def _show(self, now: float, state: str, up: bool, news: dict[str, Any]) -> None:
        """Change what `status` says in one step, so that no reader sees half of a round."""
        if self.shown["up"] and not up:
            self._lost_at_s = time.monotonic()
        elif up and not self.shown["up"] and self._lost_at_s is not None:  # the first search ends no outage
            self.tally.observe("outage_duration_seconds", time.monotonic() - self._lost_at_s)
        if (state, up) != (self.shown["state"], self.shown["up"]):
            news |= {"state": state, "up": up, "since": now}
        self.shown |= news
        self._hang_counted = False

    def _log_round(self, report: Round, changed: bool, routine: bool) -> None:
        level = format_level(report.rss_db, self.shown["unit"])
        where = f"beam {format_beam(report.beam, report.rx_beam)} at {level}"
        if found := report.alignment:
            quiet = routine or report.cause is Cause.RETRY or not report.link_up
            sure = "" if found.confidence is None else f", confidence {format_confidence(found.confidence)}"
            message = f"searched ({report.cause}) in {found.probes} probes: {where}{sure}"
            self.log.log(logging.DEBUG if quiet else logging.INFO, "%s", message)
        if report.fault and wording(report.fault) != wording(self.shown["fault"] or ""):
            self.log.warning("%s", report.fault)
        if (audit := report.audit) and not audit.hit:
            missed = format_beam(audit.beam, audit.rx_beam)
            self.log.info("an audit found beam %s %.1f dB short; now %s", missed, audit.loss_db, where)
        if changed:
            well = report.link_up and report.state is not State.DEGRADED
            reason = f": {report.reason}" if report.reason != report.state else ""
            message = f"{report.state}{f', {where}' if report.link_up else ''}{reason}"
            self.log.log(logging.INFO if well else logging.WARNING, "%s", message)
