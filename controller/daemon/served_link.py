"""A link's radio and tracker: opening, pins, rounds, and making sure of a stop. `link_thread.py` runs it."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from controller.daemon.config import LEARN, Config, Hardware, LinkConfig
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.monitoring.logs import link_log
from controller.daemon.pins import PinError, fitted_pin, new_pin
from controller.daemon.refining import RefiningTracker
from controller.daemon.schedule import Schedule
from controller.daemon.sites import LinkSite
from controller.daemon.state.saved import Pin
from controller.daemon.state.store import Store
from controller.daemon.supervised_radio import Heartbeat, SupervisedRadio
from controller.tracking.report import Round
from controller.tracking.tracker import SharedTracker
from drivers.errors import BeamctlError, DeviceError, InputError, StopError
from drivers.registry import open_radio
from drivers.rig import switch_off, unopened_rig

_TRACKER_OPTIONS = ("sigma_db", "seed", "policy", "expect_db", "floor_db", "max_probes", "deadline_s")


class DownError(DeviceError):
    """A command needs a radio that is already known to be down."""


class ServedLink:
    def __init__(self, name: str, config: LinkConfig, hardware: Hardware, lab: Config, store: Store) -> None:
        self.name, self.config, self.hardware = name, config, hardware
        self.log, self.heartbeat = link_log(name), Heartbeat()
        self.schedule = Schedule(config, time.monotonic())
        self.radio: Any = None
        self.tracker: SharedTracker | None = None
        self.refines = self.opening = False
        self.may_be_on = False
        """Whether a stop has failed, and none has succeeded since."""
        self.held_off: BeamctlError | None = None
        """Why the radio is not to be opened: a pin or a setting that does not fit it, or its removal."""
        self._base_dir, self._link_names, self._store = lab.base_dir, lab.settings.links.keys(), store
        self._call = partial(self.heartbeat.during, "in radio")
        self._opened = ExitStack()
        self._device: Any = None
        """The last radio, unsupervised. A rig is known before it opens, so that a stop can reach it."""
        self._advance: Callable[[float], bool] | None = None
        self._pins: dict[str, Pin | None] = {}
        """As last taken up from the store."""
        self.late_rounds = self._earlier_retries = 0
        self._name_stations([""])

    @property
    def retries(self) -> int:
        return self._earlier_retries + getattr(self._device, "retries", 0)

    def has_new_pins(self) -> bool:
        """Return whether a pin has changed, by a command or because a locked database has been read."""
        return any(one.pin != self._pins.get(name, one.pin) for name, one in self.recorders.items())

    def named(self, shown: str | None) -> dict[str, LinkRecorder]:
        """Return the stations that a command's --link means: one, or all."""
        return {key: one for key, one in self.recorders.items() if shown in (None, self.name, one.name)}

    def connected(self) -> SharedTracker:
        if self.tracker is None:
            raise self.down_error()
        return self.tracker

    def down_error(self) -> DownError:
        return DownError(f"link {self.name} is down: {next(iter(self.recorders.values())).shown['reason']}")

    def tick(self) -> None:
        """Run the round that is due, opening the radio first if need be."""
        if self.tracker is None:
            if self.may_be_on:
                self._switch_off()
            if self.held_off is not None and not self.has_new_pins():
                self.schedule.after_failure(time.monotonic())
                return
            self._open()
        elif self._advance is not None and not self._call(self._advance, self.config.interval_s):
            self.log.info("the scene or recording has ended; the channel stays as it is")
            self._advance = None
        tracker = self.connected()
        if self.has_new_pins():
            self._fit_pins()
            for name, pin in self._pins.items():
                if pin is None:
                    tracker.stations[name].unpin()
                else:
                    tracker.stations[name].pin(pin.beam, pin.rx_beam)
        started = time.monotonic()
        kind = self.schedule.kind((station.state for station in tracker.stations.values()), started)
        action = getattr(tracker, kind)
        if kind == "audit" and self.config.site == LEARN:
            action = partial(tracker.audit, complete=True)
        reports, now = self.run_round(action, routine=kind == "realign"), time.monotonic()
        self.schedule.after_round(kind, reports.values(), len(self._device.codebook), now - started, now)

    def run_round(self, action: Callable[[], dict[str, Round]], routine: bool = False) -> dict[str, Round]:
        """Run one of the tracker's rounds, and record it for each station."""
        stations = self.connected().stations
        for name, recorder in self.recorders.items():
            if recorder.site is not None:
                stations[name].site = self.heartbeat.during("resting", recorder.site.follow_store)
        started = time.perf_counter()
        reports = action()
        seconds = time.perf_counter() - started
        for name, report in reports.items():
            recorder, station = self.recorders[name], stations[name]
            # First, so that the audit and what it did to the site are committed together.
            if recorder.site is not None and report.audit is not None and not recorder.retired:
                self.heartbeat.during("resting", recorder.site.record_audit, report.audit, station.sigma_db)
            recorder.record_round(report, seconds, station, routine)
        return reports

    def set_pin(self, station: str, beams: tuple[int | None, int | None] | None) -> None:
        """Pin these beams, or the serving ones; None frees the link, which needs no radio."""
        beam, rx_beam = beams or (None, None)
        # A link that a pin holds off takes another without a search.
        if beams and not (isinstance(self.held_off, PinError) and beam is not None):
            serving = self.connected().stations[station]
            if self.refines and len(self.radio.codebook) == 1:
                raise InputError(f"link {self.name} has no codebook, so it has no beam to pin")
            beam = serving.beam if beam is None else beam
            rx_beam = serving.rx_beam if rx_beam is None else rx_beam
            if beam is None:
                raise InputError("there is no serving beam to pin yet; name one")
        self.recorders[station].record_pin(None if beam is None else new_pin(self._device, beam, rx_beam))
        if beams or self.tracker is not None:
            self.tick()

    def fail(self, error: Exception) -> None:
        """Show the link as down, and switch its radio off."""
        bug = None if isinstance(error, BeamctlError | OSError) else error
        self.may_be_on |= isinstance(error, StopError)
        if isinstance(error, InputError) and self.hardware.stop_plan and self.radio:
            # Trying again would only key the transmitter, and meet the same mistake.
            error = self.held_off = BeamctlError(f"{error}; it stays off until a reload")
        for recorder in self.recorders.values():
            recorder.record_failure(describe(error), bug)
        self.close()
        self.schedule.after_failure(time.monotonic())

    def close(self, for_good: bool = False) -> None:
        tracker, self.tracker = self.tracker, None
        for name, station in tracker.stations.items() if tracker else ():
            self.recorders[name].save(station)
        if self.radio is not None:
            self._call(self._stop_by, self._opened.close)
            # A rig's `close` gives up on a connection that hangs, whose stop commands may yet go out.
            if hasattr(self.radio, "wait_closed"):
                self._call(self.radio.wait_closed, threading.TIMEOUT_MAX)
        elif for_good and self._device is None:
            self._switch_off()  # it has never opened, and a daemon that was killed may have left it on
        self.radio = None

    def close_under_it(self) -> None:
        """For another thread, while the link's own waits for the radio."""
        if (device := self._device) and (self.radio or self.opening):
            self._stop_by(device.close)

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

    def _switch_off(self) -> None:
        """Send a rig's stop commands and nothing else. Other radios are stopped only by closing them."""
        if plan := self.hardware.stop_plan:
            self._call(self._stop_by, partial(switch_off, plan))

    def _open(self) -> None:
        self._earlier_retries, self._device = self.retries, None
        self.opening, self.held_off, self._pins = True, None, {}
        try:
            radio = self._device = self._open_radio()
        finally:
            self.opening = False
        self.radio, self._advance = SupervisedRadio(radio, self.heartbeat), getattr(radio, "advance", None)
        self._fit_pins()
        # A surface's one beam is no choice, so it has only its phases to go by.
        self.refines = self.config.refine or (len(radio.codebook) == 1 and hasattr(radio, "measure_phases"))
        options = {name: getattr(self.config, name) for name in _TRACKER_OPTIONS}
        tracker = (RefiningTracker if self.refines else SharedTracker)(self.radio, **options)
        for name, recorder in self.recorders.items():
            self.heartbeat.during("resting", recorder.record_opening, radio, tracker.stations[name])
        self.tracker, self._pins = tracker, dict.fromkeys(self.recorders)

    def _open_radio(self) -> Any:
        rig = self._device = unopened_rig(self.config.device, self._base_dir)
        if rig is None:
            opener = open_radio(self.config.device, base_dir=self._base_dir)
            return self._call(self._opened.enter_context, opener)
        self.hardware = self.hardware._replace(stop_plan=rig.stop_plan)
        try:
            if rig.codebook is not None:
                self._fit_pins()  # first, since opening switches it on
        except (PinError, InputError):
            self._switch_off()  # a daemon that was killed has left it on
            raise
        return self._opened.enter_context(closing(self._call(rig.open)))

    def _name_stations(self, stations: Sequence[str]) -> None:
        """Make a recorder for each station, which only the radio may know."""
        names = {station: f"{self.name}/{station}" if station else self.name for station in stations}
        if taken := [name for station, name in names.items() if station and name in self._link_names]:
            self.held_off = InputError(f"its station would show as {taken[0]}, another link; rename one")
            raise self.held_off

        def shared() -> dict[str, Any]:
            return {"may_be_on": self.may_be_on, "late_rounds": self.late_rounds, "retries": self.retries}

        device, site, store = self.config.device, self.config.site, self._store
        self.recorders = {key: LinkRecorder(name, key, device, store, shared) for key, name in names.items()}
        for recorder in self.recorders.values():
            recorder.site = LinkSite(recorder.name, site, self._base_dir, store) if site else None

    def _fit_pins(self) -> None:
        """Take up the stored pins: look up where each points on this radio, whose codebook may be new."""
        if (stations := list(getattr(self._device, "stations", None) or [""])) != list(self.recorders):
            self._name_stations(stations)
        self._pins = {name: recorder.pin for name, recorder in self.recorders.items()}
        try:
            for name, recorder in self.recorders.items():
                if (pin := self._pins[name]) and (fitted := fitted_pin(self._device, pin)) != pin:
                    recorder.log.info("its pin, on %s, is beam %d", fitted.aim, fitted.beam)
                    self._store.save((recorder.name, "pin"), fitted)
                    self._pins[name] = fitted
        except PinError as error:
            self.held_off = error
            raise


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, BeamctlError) else f"{type(error).__name__}: {error}"
