"""A rig as a radio: a probe is steer, settle, read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

from drivers.codebook import Beam, Codebook
from drivers.errors import InputError
from drivers.rig import exits
from drivers.rig.interfaces import Meter, Steerer
from drivers.rig.readings import Scale
from drivers.rig.worker import Worker
from drivers.validation import ReadingValidator

if TYPE_CHECKING:
    from drivers.codebook.radiation import Floats, Geometry
    from drivers.rig.phased_array import PhasedArray


@dataclass
class End:
    """One steered end of the link. `current` is the beam that it is known to be on."""

    steerer: Steerer
    worker: Worker
    codebook: Codebook
    array: PhasedArray | None = None
    current: Beam | None = None

    def beam(self, beam_id: int) -> Beam:
        beam = self.codebook.beam(beam_id)
        if beam.role == "excluded":
            raise InputError(f"beam {beam_id} is excluded by the codebook")
        return beam

    def steer(self, beam: Beam) -> None:
        self.send(beam if self.array is None else self.array.setting(beam))
        self.current = beam

    def send(self, setting: Beam) -> None:
        self.current = None
        self.worker.call(partial(self.steerer.steer, setting))

    def resting_beam(self) -> Beam:
        """Return the beam to listen on while nothing better is known: omni, or else the middle one."""
        codebook = self.codebook
        return self.beam(codebook.ids[len(codebook) // 2] if codebook.omni_id is None else codebook.omni_id)


@dataclass(frozen=True)
class RigShifters:
    """The `PhaseShifters` of one end of a rig."""

    geometry: Geometry
    phase_bits: int
    measure_phases: Callable[[Floats], float]


@dataclass(frozen=True)
class Receiver:
    meter: Meter
    worker: Worker
    scale: Scale
    validator: ReadingValidator
    floor_db: float | None


class Rig:
    """A `Radio`, once opened. `close` may be called from any thread, and ends a measurement in progress."""

    def __init__(self, ends: Sequence[End], receiver: Receiver, settle_s: float) -> None:
        self.codebook = ends[0].codebook
        self.unit = receiver.scale.db_unit
        self.floor_db = receiver.floor_db
        self._ends = ends
        self._receiver = receiver
        self.settle_s = settle_s
        self.stale_readings = 0
        self._workers = list(dict.fromkeys([receiver.worker, *(end.worker for end in reversed(ends))]))

    @property
    def absurd_readings(self) -> int:
        return self._receiver.validator.absurd

    @property
    def reading_fault(self) -> str | None:
        return self._receiver.validator.fault

    def open(self) -> Self:
        """Connect to everything, then start the meter, the receiver and, last, the transmitter."""
        exits.close_on_exit(self.close)
        try:
            for worker in self._workers:
                worker.open()
            self._receiver.worker.start(self._receiver.meter)
            for end in reversed(self._ends):
                end.worker.start(end.steerer)
        except BaseException:
            self.close()
            raise
        return self

    def measure(self, beams: Sequence[int]) -> list[float]:
        return [self._probe(beam) for beam in beams]

    def select(self, beam: int) -> None:
        self._ends[0].steer(self._ends[0].beam(beam))

    def phase_shifters(self, end: str = "tx") -> RigShifters:
        """Return the way to read the power at any phases, of `steerer` (tx) or of `rx_steerer` (rx)."""
        name = "rx_steerer" if end == "rx" else "steerer"
        chosen = dict(zip(("steerer", "rx_steerer"), self._ends, strict=False)).get(name)
        if chosen is None or chosen.array is None:
            raise InputError(
                f"the rig has no {name} that takes phases; it needs `elements`, and {{phases}} in its `beam`"
            )
        shifters = chosen.array.shifters

        def measure_phases(phases_rad: Floats) -> float:
            for other in self._ends:
                if other is not chosen and other.current is None:
                    other.steer(other.resting_beam())
            chosen.send(shifters.setting(chosen.resting_beam(), phases_rad))
            return self._reading("phases")

        return RigShifters(shifters.geometry, shifters.bits, measure_phases)

    def close(self) -> None:
        """Send the stop commands, to all devices at once."""
        with exits.signals_postponed():
            for worker in self._workers:
                worker.begin_stop()
            for worker in self._workers:
                worker.finish_stop()
        exits.forget(self.close)

    def wait_closed(self, timeout_s: float) -> bool:
        """Return whether the rig has finished with its instruments: `close` gives up on one that hangs."""
        return all(worker.join(timeout_s) for worker in self._workers)

    def _probe(self, *beam_ids: int) -> float:
        wanted = [(end, end.beam(beam_id)) for end, beam_id in zip(self._ends, beam_ids, strict=True)]
        # An end that stays put is spared its commands. If none moves, they show that all still answer.
        for end, beam in [(end, beam) for end, beam in wanted if beam is not end.current] or wanted:
            end.steer(beam)
        return self._reading(beam_ids)

    def _reading(self, probe: Hashable) -> float:
        return self._receiver.validator.clean(probe, self._receiver.worker.call(self._settled_reading))

    def _settled_reading(self) -> float:
        receiver = self._receiver
        receiver.worker.waits.sleep(self.settle_s)
        for _ in range(self.stale_readings):
            receiver.meter.read()
        return receiver.validator.confirmed(lambda: receiver.scale.to_db(receiver.meter.read()))


class PairRig(Rig):
    """A `PairRadio`. Until a pair is selected, `measure` listens on the omni beam, or else the middle one."""

    def __init__(self, ends: Sequence[End], receiver: Receiver, settle_s: float) -> None:
        super().__init__(ends, receiver, settle_s)
        self.rx_codebook = ends[1].codebook
        self._rx_beam = ends[1].resting_beam().id

    def measure(self, beams: Sequence[int]) -> list[float]:
        return [self._probe(beam, self._rx_beam) for beam in beams]

    def select(self, beam: int) -> None:
        self.select_pair(beam, self._rx_beam)

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        return [self._probe(*pair) for pair in pairs]

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        tx_end, rx_end = self._ends
        tx, rx = tx_end.beam(tx_beam), rx_end.beam(rx_beam)
        tx_end.steer(tx)
        rx_end.steer(rx)
        self._rx_beam = rx_beam
