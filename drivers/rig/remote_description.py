"""What `beamctl share` tells a client of its rig: the beams and the meter's unit, but no command."""

import base64
import zlib
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout, Role
from drivers.codebook.radiation import Geometry, Patterns, Weights
from drivers.limits import MAX_BEAMS

BUSY = b"busy"
"""The reply to a request whose work goes on. The client asks again, which also keeps its lease."""
NO_LEASE = b"no lease"
LEASE_S = 6.0
"""Leaves 4 s of the 10 within which a lost client's transmitter is to be off, for the stop commands."""
MAX_DESCRIPTION_BYTES = 8 * 2**20
_MAX_RADIATION_NUMBERS = 2**17  # 256 elements with wide beams; more would take minutes over a slow link


class _Beams(Struct):
    beams: Annotated[list[tuple[int, float | None, float | None, Role]], Meta(max_length=MAX_BEAMS)]
    layout: Layout
    shape: tuple[int, int]
    geometry: Geometry | None = None
    radiation: bytes = b""
    """With a geometry the weights, else the patterns' azimuths, elevations and gains; in single precision."""


class Description(Struct):
    beams: _Beams | None
    """None for a rig with no steerer."""
    unit: str | None
    """None for a rig with no meter."""
    floor_db: float | None
    uncalibrated: bool
    is_slow: bool

    def codebook(self) -> Codebook:
        assert self.beams is not None
        sent = self.beams
        codebook = Codebook((Beam(*entry) for entry in sent.beams), sent.layout, sent.shape)
        ids = codebook.probe_ids
        if sent.geometry is not None:
            values = np.frombuffer(sent.radiation, "<c8").reshape(len(ids), sent.geometry.elements)
            codebook.radiation = Weights(ids, values.astype(complex), sent.geometry)
        elif sent.radiation:
            rows = np.frombuffer(sent.radiation, "<f4").reshape(len(ids) + 2, -1).astype(float)
            codebook.radiation = Patterns(ids, rows[2:], rows[0], rows[1])
        return codebook


def describe(rig: Any) -> bytes:
    """Return the description of a rig, as one word."""
    beams = None if rig.codebook is None else _beams(rig.codebook)
    uncalibrated, is_slow = getattr(rig, "uncalibrated", False), hasattr(rig, "travel_s")
    description = Description(beams, rig.unit, rig.floor_db, uncalibrated, is_slow)
    return base64.b64encode(zlib.compress(msgspec.msgpack.encode(description, enc_hook=float)))


def read_description(word: bytes) -> Description:
    """Undo `describe`, or raise `ValueError`."""
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(word), MAX_DESCRIPTION_BYTES)
    except zlib.error as error:
        raise ValueError(str(error)) from error
    return msgspec.msgpack.decode(packed, type=Description)


def _beams(codebook: Codebook) -> _Beams:
    entries = [(beam.id, beam.azimuth_deg, beam.elevation_deg, beam.role) for beam in codebook.beams]
    beams = _Beams(entries, codebook.layout, codebook.shape)
    known = codebook.radiation and codebook.radiation.of(codebook.probe_ids)
    if isinstance(known, Weights) and known.values.size <= _MAX_RADIATION_NUMBERS:
        beams.geometry, beams.radiation = known.geometry, known.values.astype("<c8").tobytes()
    elif isinstance(known, Patterns) and known.gain_db.size <= _MAX_RADIATION_NUMBERS:
        rows = np.vstack([known.azimuth_deg, known.elevation_deg, known.gain_db])
        beams.radiation = rows.astype("<f4").tobytes()
    return beams
