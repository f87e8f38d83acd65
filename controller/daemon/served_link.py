"""A link's radio and tracker: opening, pins, rounds, and making sure of a stop. `link_thread.py` runs it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from controller.daemon.config import LEARN, LinkConfig
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.monitoring.logs import LinkLog
from controller.daemon.pins import PinError, fitted_pin, new_pin
from controller.daemon.refining import RefiningTracker
from controller.daemon.schedule import Schedule
from controller.daemon.state.saved import Pin
from controller.daemon.supervised_radio import Heartbeat, SupervisedRadio
from controller.tracking.report import Round
from controller.tracking.tracker import SharedTracker
from drivers.errors import BeamctlError, DeviceError, InputError, StopError
from drivers.registry import open_radio
from drivers.rig import unopened_rig


class DownError(DeviceError):
    """A command needs a radio that is already known to be down."""


class ServedLink:
    """`show` gives it a recorder for each of its stations, which only its radio may know."""

    def __init__(
        self,
        name: str,
        config: LinkConfig,
        base_dir: Path | None,
        show: Callable[[ServedLink, Sequence[str]], None],
    ) -> None:
        self.name, self.config = name, config
        self.log = LinkLog(name)
        self.heartbeat = Heartbeat()
        self.schedule = Schedule(config, time.monotonic())
        self.recorders: dict[str, LinkRecorder] = {}
        self.radio: Any = None
        self.tracker: SharedTracker | None = None
        self.refines = False
        self.opening = False
        """Whether the thread waits for the radio to open, and so has not moved its beam."""
        self.held_off: BeamctlError | None = None
        """Why the radio is not to be opened: a pin or a setting that does not fit it, or its removal."""
        self._may_be_on = False
        self._base_dir, self._show = base_dir, show
        self._opened = ExitStack()
        self._rig: Any = None
        """Known from before it opens, so that a stop can reach one that hangs in its start."""
        self._beams_of: Any = None
        """The radio, opened or not, that last showed its codebooks."""
        self._advance: Callable[[float], bool] | None = None
        self._pins: dict[str, Pin | None] = {}
        """As last taken up from the store."""
        self._retries = 0

    @property
    def may_be_on(self) -> bool:
        """Whether a stop has failed, and none has succeeded since."""
        return self._may_be_on

    @may_be_on.setter
    def may_be_on(self, value: bool) -> None:
        self._may_be_on = value
        for recorder in self.recorders.values():
            recorder.series.may_be_on = value

    def has_new_pins(self) -> bool:
        """Return whether a pin has changed, by a command or because a locked database has been read."""
        pins = self._pins
        return any(recorder.pin != pins[name] for name, recorder in self.recorders.items() if name in pins)

    def named(self, shown: str | None) -> dict[str, LinkRecorder]:
        """Return the stations that a command's --link means: one, or all."""
        return {key: one for key, one in self.recorders.items() if shown in (None, self.name, one.name)}

    def connected(self) -> SharedTracker:
        if self.tracker is None:
            raise self.down_error()
        return self.tracker

    def down_error(self) -> DownError:
        return DownError(f"link {self.name} is down: {next(iter(self.recorders.values())).reason}")

    def tick(self) -> None:
        """Run the round that is due, opening the radio first if need be."""
        if self.tracker is None:
            if self.may_be_on:
                self._switch_off()
            if self.held_off is not None and not self.has_new_pins():
                self.schedule.after_failure(time.monotonic())
                return
            self._open()
        elif self._advance is not None and not self.heartbeat.call(self._advance, self.config.interval_s):
            self.log.info("the scene or recording has ended; the channel stays as it is")
            self._advance = None
        tracker = self.connected()
        self._apply_pins(tracker)
        started = time.monotonic()
        kind = self.schedule.kind((station.state for station in tracker.stations.values()), started)
        action = getattr(tracker, kind)
        if kind == "audit" and self.config.site == LEARN:
            action = partial(tracker.audit, complete=True)
        reports, now = self.run_round(action, routine=kind == "realign"), time.monotonic()
        self.schedule.after_round(kind, reports.values(), len(self.radio.codebook), now - started, now)

    def run_round(self, action: Callable[[], dict[str, Round]], routine: bool = False) -> dict[str, Round]:
        """Run one of the tracker's rounds, and record it for each station."""
        stations = self.connected().stations
        for name, recorder in self.recorders.items():
            if recorder.site is not None:
                if recorder.site.is_behind():
                    self.heartbeat.unsupervised(recorder.site.follow_store)
                stations[name].site = recorder.site.in_use
        started = time.perf_counter()
        reports = action()
        seconds = time.perf_counter() - started
        self._count_retries()
        for name, report in reports.items():
            recorder, station = self.recorders[name], stations[name]
            # First, so that the audit and what it did to the site are committed together.
            if recorder.site is not None and report.audit is not None and not recorder.retired:
                self.heartbeat.unsupervised(recorder.site.record_audit, report.audit, station.sigma_db)
            recorder.record_round(report, seconds, station, routine)
        return reports

    def pin(self, station: str, beam: int | None, rx_beam: int | None) -> None:
        """Pin a beam, or the serving one. A link that a pin holds off takes another without a search."""
        if not (isinstance(self.held_off, PinError) and beam is not None):
            serving = self.connected().stations[station]
            if self.refines and len(self.radio.codebook) == 1:
                raise InputError(f"link {self.name} has no codebook, so it has no beam to pin")
            beam = serving.beam if beam is None else beam
            rx_beam = serving.rx_beam if rx_beam is None else rx_beam
        if beam is None:
            raise InputError("there is no serving beam to pin yet; name one")
        self.recorders[station].record_pin(new_pin(self._beams_of, beam, rx_beam))
        self.tick()

    def unpin(self, station: str) -> None:
        """It needs no radio, so that a link that is down can be freed too."""
        self.recorders[station].record_pin(None)
        if self.tracker is not None:
            self.tick()

    def fail(self, error: Exception) -> None:
        """Show the link as down, and switch its radio off."""
        bug = None if isinstance(error, BeamctlError | OSError) else error
        if isinstance(error, StopError):
            self.may_be_on = True
        if isinstance(error, InputError) and self._rig and self.radio:
            # Trying again would only key the transmitter, and meet the same mistake.
            error = self.held_off = BeamctlError(f"{error}; it stays off until a reload")
        for recorder in self.recorders.values():
            recorder.record_failure(describe(error), bug)
        self.close()
        self.schedule.after_failure(time.monotonic())

    def close(self) -> None:
        self._count_retries()
        radio, tracker, self.tracker = self.radio, self.tracker, None
        for name, station in tracker.stations.items() if tracker else ():
            self.recorders[name].save(station)
        if radio is not None:
            self.heartbeat.call(self._stop_by, self._opened.close)
            # A rig's `close` gives up on a connection that hangs, whose stop commands may yet go out.
            if hasattr(radio, "wait_closed"):
                self.heartbeat.call(radio.wait_closed, threading.TIMEOUT_MAX)
        self.radio, self._retries = None, 0

    def close_under_it(self) -> None:
        """For another thread, while the link's own waits for the radio."""
        if radio := self.radio or (self.opening and self._rig):
            self._stop_by(radio.close)

    def _stop_by(self, stop: Callable[[], None]) -> None:
        """Call what stops the radio, and note whether it did."""
        try:
            stop()
        except StopError as error:
            if not self.may_be_on:
                self.log.error("%s", error)
            self.may_be_on = True
        except Exception as error:  # another package's driver may raise anything
            self.log.warning("the radio did not close cleanly: %s", describe(error))
        else:
            if self.may_be_on:
                self.log.warning("a stop has now succeeded, so the transmitter is off")
            self.may_be_on = False

    def longest_move_s(self) -> float:
        """Return how long a steerer that moves slowly may take over one probe, which is no hang."""
        radio, seconds = self.radio, 0.0
        for end in ("", "rx_"):
            if travel_s := getattr(radio, f"{end}travel_s", None):
                ids = getattr(radio, f"{end}codebook").ids
                seconds += max(travel_s(one, other) for one in (ids[0], ids[-1]) for other in ids)
        return seconds

    def _open(self) -> None:
        self.opening, self.held_off, self._pins = True, None, {}
        try:
            radio = self._open_radio()
        finally:
            self.opening = False
        self.radio = SupervisedRadio(radio, self.heartbeat)
        self._advance = getattr(radio, "advance", None)
        self._fit_pins(radio)
        config = self.config
        # A surface's one beam is no choice, so it has only its phases to go by.
        self.refines = config.refine or (len(radio.codebook) == 1 and hasattr(radio, "measure_phases"))
        tracker = (RefiningTracker if self.refines else SharedTracker)(
            self.radio,
            config.sigma_db,
            config.seed,
            policy=config.policy,
            expect_db=config.expect_db,
            floor_db=config.floor_db,
            max_probes=config.max_probes,
            deadline_s=config.deadline_s,
        )
        for name, recorder in self.recorders.items():
            recorder.record_opening(radio, tracker.stations[name])
            if recorder.site is not None:
                self.heartbeat.unsupervised(recorder.site.open, radio)
        self.tracker, self._pins = tracker, dict.fromkeys(self.recorders)

    def _open_radio(self) -> Any:
        rig = self._rig = unopened_rig(self.config.device, self._base_dir)
        if rig is None:
            opener = open_radio(self.config.device, base_dir=self._base_dir)
            return self.heartbeat.call(self._opened.enter_context, opener)
        try:
            if rig.codebook is not None:
                self._fit_pins(rig)  # first, since opening switches it on
        except (PinError, InputError):
            self._switch_off()  # a daemon that was killed has left it on
            raise
        return self._opened.enter_context(closing(self.heartbeat.call(rig.open)))

    def _switch_off(self) -> None:
        """Send a rig's stop commands and nothing else. Other radios are stopped only by closing them."""
        if rig := unopened_rig(self.config.device, self._base_dir):
            self.heartbeat.call(self._stop_by, rig.switch_off)

    def _fit_pins(self, radio: Any) -> None:
        """Look up where each pin points on this radio, whose codebook may be new."""
        self._beams_of, stations = radio, list(getattr(radio, "stations", None) or [""])
        if stations != list(self.recorders):
            self._show(self, stations)
        try:
            for recorder in self.recorders.values():
                if (pin := recorder.pin) and (fitted := fitted_pin(radio, pin)) != pin:
                    recorder.log.info("its pin, on %s, is beam %d", fitted.aim, fitted.beam)
                    recorder.save_pin(fitted)
        except PinError as error:
            self.held_off = error
            self._pins = {name: recorder.pin for name, recorder in self.recorders.items()}
            raise

    def _apply_pins(self, tracker: SharedTracker) -> None:
        if self.has_new_pins():
            self._fit_pins(self.radio)
            for name, recorder in self.recorders.items():
                if (pin := recorder.pin) is not None:
                    tracker.stations[name].pin(pin.beam, pin.rx_beam)
                elif self._pins[name] is not None:
                    tracker.stations[name].unpin()
                self._pins[name] = pin

    def _count_retries(self) -> None:
        if (retries := getattr(self.radio, "retries", 0)) != self._retries:
            for recorder in self.recorders.values():
                recorder.series.retries += retries - self._retries
            self._retries = retries


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, BeamctlError) else f"{type(error).__name__}: {error}"
