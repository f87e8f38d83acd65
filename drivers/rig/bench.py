"""A rig's instruments together: taking hold of them, starting them, and seeing that they stop."""

import sys
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from functools import partial
from threading import TIMEOUT_MAX, Event, Thread
from typing import Self

from drivers.codebook import Beam, Codebook
from drivers.errors import BeamctlError, InputError, StopError
from drivers.lock import hold
from drivers.rig import exits
from drivers.rig.beams import BeamKeys, Beams
from drivers.rig.interfaces import Steerer
from drivers.rig.readings import Receiver
from drivers.rig.section import Section
from drivers.rig.worker import Worker


class End:
    """A steerer with its beams: one end of the link, or the turntable."""

    def __init__(self, section: Section, worker: Worker) -> None:
        self.name, self.worker = section.name, worker
        self.steerer: Steerer = worker.instruments[section.name]
        self.current: Beam | None = None
        """The beam that it is known to be on."""
        self.was_set = False
        self._beams = section.derived(Beams) if BeamKeys in section.structs else None
        self.array = self._beams.phased_array() if self._beams else None

    @property
    def codebook(self) -> Codebook:
        """That of a steerer on another host is None until the rig is open."""
        return self._beams.published if self._beams else getattr(self.steerer, "codebook", None)  # type: ignore[return-value]

    def beam(self, beam_id: int) -> Beam:
        if (beam := self.codebook.beam(beam_id)).role == "excluded":
            raise InputError(f"beam {beam_id} is excluded by the codebook")
        return self._beams.codebook.beam(beam_id) if self._beams else beam

    def setting(self, beam_id: int) -> Beam:
        """Return a beam with all that its commands may name."""
        return self.array.setting(self.beam(beam_id)) if self.array else self.beam(beam_id)

    def select(self, beam_id: int) -> None:
        self.send(self.setting(beam_id))
        self.current = self.beam(beam_id)

    def send(self, setting: Beam) -> None:
        self.current, self.was_set = None, True
        self.worker.call(partial(self.steerer.steer, setting), self.name)

    def resting_beam(self) -> int:
        """Return the beam to listen on while nothing better is known: omni, or else the middle one."""
        codebook = self.codebook
        return codebook.ids[len(codebook) // 2] if codebook.omni_id is None else codebook.omni_id


class Rig:
    """It opens once. `close` may be called from any thread, and ends a measurement in progress.

    Its subclasses are radios. On its own it is half a rig: a steerer, or a meter.
    """

    may_lag = True

    def __init__(
        self, ends: dict[str, End], receivers: dict[str, Receiver], steerers: tuple[str, ...], settle_s: float
    ) -> None:
        self.steerers, self.settle_s = steerers, settle_s
        self._ends, self._receivers = ends, receivers
        parts: list[Receiver | End] = [*receivers.values(), *ends.values()]
        self._workers = list(dict.fromkeys(part.worker for part in parts))
        self._locks, self._closed = ExitStack(), Event()
        refusals = (getattr(end.steerer, "refusal", None) for end in ends.values())
        self.refusal: InputError | None = next(filter(None, refusals), None)
        """Why `open` will fail, if the rig file has yet to say whether a transmitter may be left on."""
        self._describe()

    @property
    def retries(self) -> int:
        workers = self._workers
        parts = [w.connection for w in workers] + [part for w in workers for part in w.instruments.values()]
        return sum(getattr(part, "retries", 0) for part in parts)

    @property
    def absurd_readings(self) -> int:
        return sum(receiver.validator.absurd for receiver in self._receivers.values())

    @property
    def reading_fault(self) -> str | None:
        return next(filter(None, (receiver.validator.fault for receiver in self._receivers.values())), None)

    def open(self) -> Self:
        """Connect to everything, then start the meters, the receiver and, last, the transmitter."""
        if self.refusal is not None:
            raise self.refusal
        try:
            self._start_meters(self._connect(self._workers, self._ends))
            for end in reversed(self._ends.values()):
                end.worker.call(partial(end.worker.start, end.name), end.name)
            self._describe()
        except BaseException:
            self.close()
            raise
        return self

    def switch_off(self) -> None:
        """In place of `open`: send the stop commands alone, and close."""
        names = {name for w in self._workers for name, part in w.instruments.items() if part.stop_steps()}
        try:
            self._connect([worker for worker in self._workers if names & worker.instruments.keys()], names)
        finally:
            self.close()

    def select(self, beam: int) -> None:
        self._ends["steerer"].select(beam)
        if not self._receivers:
            self._settle()

    def read(self) -> float:
        """Return the meter's reading in dB, with every steerer left as it is."""
        self._settle()
        return self._receivers["meter"].read(None)

    def close(self) -> None:
        """Send the stop commands, to all devices at once. Raise `StopError` if one may still be on."""
        cause = sys.exception()
        with exits.closing(self.close):
            self._closed.set()
            for worker in self._workers:
                worker.begin_stop()
            for worker in self._workers:
                worker.finish_stop()
            if not self.wait_closed(0.0):
                Thread(target=self.wait_closed, args=[TIMEOUT_MAX], daemon=True).start()
            lines = [
                f"{name} MAY STILL BE ON, so check it by hand. Stopping it failed: {failure}"
                for worker in self._workers
                for name, failure in dict(worker.unstopped).items()
            ]
            if lines:
                # This error takes the place of the one that the rig is being closed for.
                is_news = isinstance(cause, BeamctlError) and not isinstance(cause, StopError)
                raise StopError("\n".join([str(cause)] * is_news + lines))

    def wait_closed(self, timeout_s: float) -> bool:
        """Return whether the rig has let go of its instruments: `close` gives up on one that hangs."""
        if done := all(worker.join(timeout_s) for worker in self._workers):
            self._locks.close()
        return done

    def _connect(self, workers: list[Worker], maybe_on: Collection[str]) -> dict[Worker, BeamctlError]:
        """Return why each connection failed. All are tried, since the others have to be stopped."""
        # Until every lock is ours no worker runs, so another user's transmitter is sent no stop command.
        self._locks = hold(self.steerers)
        exits.close_on_exit(self.close)
        failures = {}
        for worker, opening in [(worker, worker.open(maybe_on)) for worker in workers]:
            try:
                worker.result(opening, worker.name)
            except BeamctlError as error:
                failures[worker] = error
        return failures

    def _start_meters(self, failures: Mapping[Worker, BeamctlError]) -> None:
        for error in failures.values():
            raise error
        for receiver in self._receivers.values():
            receiver.worker.call(partial(receiver.start, self._beam_count()), receiver.name)

    def _beam_count(self) -> int:
        return len(self._ends["steerer"].codebook) if self._ends else 1

    def _describe(self) -> None:
        """Set a radio's optional members. Those of a remote instrument are known once it is open."""
        meter = next(iter(self._receivers.values()), None)
        self.unit: str | None = meter.unit if meter else None
        self.floor_db: float | None = meter.floor_db if meter else None
        self.codebook: Codebook = None  # type: ignore[assignment]
        self.uncalibrated = False
        for name, end in self._ends.items():
            if name == "turntable":
                self.turntable = end
                continue
            setattr(self, name.replace("steerer", "codebook"), end.codebook)
            if travel_s := getattr(end.steerer, "travel_s", None):
                setattr(self, name.replace("steerer", "travel_s"), travel_s)
            self.uncalibrated |= getattr(end.array or end.steerer, "uncalibrated", False)

    def _settle(self) -> None:
        if self.settle_s:
            self._closed.wait(self.settle_s)
