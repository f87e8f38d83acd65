"""A rig's instruments together: taking hold of them, starting them, and seeing that they stop."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from threading import TIMEOUT_MAX, Event, Thread
from time import monotonic
from typing import Self

from drivers.errors import BeamctlError, StopError
from drivers.lock import hold
from drivers.rig import exits
from drivers.rig.meter import Meter
from drivers.rig.steerer import Steerer
from drivers.rig.worker import Instrument, Worker
from drivers.validation import Validated


class Rig(Validated):
    """It opens once. `close` may be called from any thread, and ends a measurement in progress.

    Its subclasses are radios. On its own it is what `beamctl share` serves. It locks the arrays `steerers`.
    """

    may_lag = True
    rest_on: str | None
    stop_plan: str
    """The text of its file and profiles, for `drivers.rig.switch_off`."""

    def __init__(self, parts: Sequence[Instrument], steerers: tuple[str, ...], settle_s: float) -> None:
        self.steerers, self.settle_s, self._parts = steerers, settle_s, parts
        self.ends = {part.name: part for part in parts if isinstance(part, Steerer)}
        self.meters = {part.station or part.name: part for part in parts if isinstance(part, Meter)}
        self.validators = [meter.validator for meter in self.meters.values()]
        self._workers = list(dict.fromkeys(part.worker for part in [*self.meters.values(), *parts]))
        self._locks, self._closed = ExitStack(), Event()
        self.refusal = next(filter(None, (end.refusal for end in self.ends.values())), None)
        self._describe()

    @property
    def retries(self) -> int:
        return sum(worker.connection.retries for worker in self._workers)

    def open(self) -> Self:
        """Connect to everything, then start the meters, the receiver and, last, the transmitter."""
        if self.refusal is not None:
            raise self.refusal
        try:
            self._start_meters(self._connect(self._workers, list(self.ends.values())))
            for end in reversed(self.ends.values()):
                end.call(end.start)
            self._describe()
        except BaseException:
            self.close()
            raise
        return self

    def switch_off(self) -> None:
        """In place of `open`: send the stop commands alone, and close."""
        parts = [part for part in self._parts if part.stop_steps]
        try:
            self._connect(list({part.worker for part in parts}), parts)
        finally:
            self.close()

    def select(self, beam: int) -> None:
        self.ends["steerer"].select(beam)

    def settle(self) -> None:
        if self.settle_s:
            self._closed.wait(self.settle_s)

    def read(self, probe: object = None, name: str = "meter") -> float:
        """Return a meter's reading in dB, once the steerers have settled where they are."""
        self.settle()
        return self.meters[name].call(self.meters[name].rss_db, probe)

    def close(self) -> None:
        """Send the stop commands, to all devices at once. Raise `StopError` if one may still be on."""
        cause = sys.exception()
        with exits.closing(self.close):
            self._closed.set()
            for worker in self._workers:
                worker.begin_stop()
            for worker in self._workers:
                worker.has_ended(worker.give_up_at - monotonic())
            if not self.wait_closed(0.0):
                Thread(target=self.wait_closed, args=[TIMEOUT_MAX], daemon=True).start()
            lines = [
                f"{part.name} MAY STILL BE ON, so check it by hand. Stopping it failed: {failure}"
                for part in self._parts
                if (failure := part.unstopped)
            ]
            if lines:
                # This error takes the place of the one that the rig is being closed for.
                is_news = isinstance(cause, BeamctlError) and not isinstance(cause, StopError)
                raise StopError("\n".join([str(cause)] * is_news + lines))

    def wait_closed(self, timeout_s: float) -> bool:
        """Return whether the rig has let go of its instruments: `close` gives up on one that hangs."""
        if done := all(worker.has_ended(timeout_s) for worker in self._workers):
            self._locks.close()
        return done

    def _connect(self, workers: list[Worker], maybe_on: Sequence[Instrument]) -> dict[Worker, BeamctlError]:
        """Return why each connection failed. All are tried: an earlier run may have left `maybe_on` on."""
        # Until every lock is ours no worker runs, so another user's transmitter is sent no stop command.
        self._locks = hold(self.steerers)
        exits.close_on_exit(self.close)
        for part in maybe_on:
            part.owe_stop()
        for worker in workers:
            worker.start()
        failures = {}
        for worker, opening in [(worker, worker.submit(worker.connect)) for worker in workers]:
            try:
                worker.result(opening, worker.names)
            except BeamctlError as error:
                failures[worker] = error
        return failures

    def _start_meters(self, failures: Mapping[Worker, BeamctlError]) -> None:
        for error in failures.values():
            raise error
        for meter in self.meters.values():
            meter.owe_stop()
            meter.call(meter.start)

    def _describe(self) -> None:
        """Set a radio's optional members. Those of a remote instrument are known once it is open."""
        first = next(iter(self.meters.values()), None)
        self.unit = first.db_unit if first else None
        self.floor_db = first.floor_db if first else None
        self.codebook = getattr(self.ends.get("steerer"), "codebook", None)
        for validator in self.validators:
            validator.beams = len(self.codebook or [0])
        self.uncalibrated, arrays = False, dict(self.ends)
        if "turntable" in arrays:
            self.turntable = arrays.pop("turntable")
        for name, end in arrays.items():
            setattr(self, name.replace("steerer", "codebook"), end.codebook)
            if travel_s := getattr(end, "travel_s", None):
                setattr(self, name.replace("steerer", "travel_s"), travel_s)
            self.uncalibrated |= bool(end.shifters and end.shifters.uncalibrated)
