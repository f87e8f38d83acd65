"""Answers the protocol's requests from a radio."""

import math
from itertools import chain
from time import monotonic, sleep
from typing import Any, Protocol

from drivers.errors import BeamctlError
from drivers.limits import MAX_WIRE_BATCH, MAX_WIRE_LINE_BYTES
from drivers.radio import MovingRadio, max_batch, unit_of
from drivers.wire import codec

IDLE_S = 0.25
"""How often a port with no requests calls `keep_time`."""


class Answerer(Protocol):
    """What a port serves."""

    def answer(self, line: bytes) -> bytes: ...

    def keep_time(self) -> None: ...


class Responder:
    """`latency_s` is added to every exchange and `dwell_s` to every beam measured.

    A moving radio is advanced by one round every `round_s` of real time, or never if that is 0.
    With `every_beam`, the radio's probe-only and omni beams are served too.
    """

    def __init__(
        self,
        radio: Any,
        every_beam: bool,
        batch: int | None,
        crc: bool,
        latency_s: float,
        dwell_s: float,
        round_s: float,
    ) -> None:
        codebook, stations = radio.codebook, len(getattr(radio, "stations", ()))
        beams = 1 + max([beam.id for beam in codebook.beams] if every_beam else codebook.ids)
        in_order = codebook.layout in codec.LAYOUTS and codebook.ids == tuple(range(beams))
        self.info = info = codec.Info(
            beams=beams,
            layout=codebook.layout if in_order else "unordered",
            batch=min(batch or max_batch(radio), MAX_WIRE_BATCH // (stations or 1)),
            unit="_".join(unit_of(radio).split()),
            crc=crc,
            floor_db=getattr(radio, "floor_db", None),
            dwell_s=dwell_s + (getattr(radio, "dwell_s", None) or 0.0) or None,
            stations=stations,
        )
        self._radio = radio
        self._latency_s, self._dwell_s, self._round_s = latency_s, dwell_s, round_s
        self._radio_batch = max_batch(radio)
        self._moving = radio if round_s and isinstance(radio, MovingRadio) else None
        self._next_round = monotonic() + round_s
        self._beams = {beam.id for beam in codebook.beams if beam.role != "excluded" and beam.id < beams}
        # One look-up parses and checks a request for one beam, where nothing is to be added to its reply.
        plain = not (info.crc or latency_s or dwell_s or info.stations)
        self._probes = {b"MEASURE %d" % beam: [beam] for beam in self._beams if plain}

    def keep_time(self) -> None:
        """Bring a moving radio up to the present."""
        while self._moving is not None and monotonic() >= self._next_round:
            self._next_round += self._round_s
            if not self._moving.advance(self._round_s):
                self._moving = None

    def answer(self, line: bytes) -> bytes:
        """Return the reply to a line; nothing if it has no sequence number or is itself a reply."""
        number, _, request = line.partition(b" ")
        if (beams := self._probes.get(request)) is None or not codec.is_sequence(number):
            return self._answer_any(line)
        try:
            if self._moving is not None:
                self.keep_time()
            (rss_db,) = self._radio.measure(beams)
        except BeamctlError as error:
            return b"%b %b" % (number, codec.format_refusal(error))
        return number + b" OK " + codec.format_reading(rss_db)

    def _answer_any(self, line: bytes) -> bytes:
        number, command, *words = line.split() + [b""] * (2 - len(line.split()))
        if not codec.is_sequence(number) or command in (b"OK", b"ERR"):
            return b""
        if self._latency_s:
            sleep(self._latency_s)
        # A client that has yet to learn of the CRC sends INFO without one, and is answered in kind.
        sealed = self.info.crc and (command != b"INFO" or codec.is_sealed(line))
        try:
            if len(line.rstrip()) > MAX_WIRE_LINE_BYTES:
                body = b"ERR line too long"
            elif sealed and codec.unseal(line) is None:
                body = b"ERR bad crc"
            elif command == b"MEASURE":
                body = self._measure(words[:-1] if sealed else words)
            elif command == b"SELECT":
                body = self._select(words[:-1] if sealed else words)
            elif command == b"INFO":
                body = b"OK " + codec.format_info(self.info)
            else:
                body = b"ERR unknown command"
        except BeamctlError as error:
            body = codec.format_refusal(error)
        reply = b"%b %b" % (number, body)
        return codec.seal(reply) if sealed else reply

    def _measure(self, words: list[bytes]) -> bytes:
        if not 1 <= len(words) <= self.info.batch:
            return b"ERR MEASURE takes 1 to %d beams" % self.info.batch
        beams = list(map(int, words)) if b"".join(words).isdigit() else []
        if not beams or max(beams) >= self.info.beams:
            return b"ERR no such beam"
        done = monotonic() + self._dwell_s * len(beams)
        self.keep_time()
        radio, stations = self._radio, self.info.stations
        known = [beam for beam in beams if beam in self._beams]
        measure = (lambda batch: chain(*radio.measure_stations(batch))) if stations else radio.measure
        batches = (
            known[start : start + self._radio_batch] for start in range(0, len(known), self._radio_batch)
        )
        heard = chain.from_iterable(map(measure, batches))
        # An id that the codebook skips is there, but hears nothing.
        readings = [
            next(heard) if b in self._beams else math.nan for b in beams for _ in range(stations or 1)
        ]
        body = b"OK " + codec.format_readings(readings)
        if self._dwell_s:
            sleep(max(0.0, done - monotonic()))
        return body

    def _select(self, words: list[bytes]) -> bytes:
        stations = self.info.stations
        if len(words) != 1 + bool(stations):
            return b"ERR SELECT takes one beam" + b" and a station" * bool(stations)
        if not (words[0].isdigit() and int(words[0]) in self._beams):
            return b"ERR no such beam"
        if not stations:
            self._radio.select(int(words[0]))
        elif words[1].isdigit() and int(words[1]) < stations:
            self._radio.select_station(self._radio.stations[int(words[1])], int(words[0]))
        else:
            return b"ERR no such station"
        return b"OK"
