"""What `beamctl share` tells a client of its rig: the beams and the meters' units, but no command."""

import base64
import zlib
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout, Role
from drivers.codebook.radiation import Floats, Geometry, Patterns, Weights
from drivers.limits import MAX_BEAMS
from drivers.rig.meter import Unit
from drivers.rig.phased_array import Shifters

BUSY = b"busy"
"""The reply to a request whose work goes on. The client asks again, which also keeps its lease."""
NO_LEASE = "no lease"
LEASE_S = 6.0
"""Leaves 4 s of the 10 within which a lost client's transmitter is to be off, for the stop commands."""
PIECE_BYTES = 4_000
MAX_DESCRIPTION_BYTES = 8 * 2**20
_MAX_RADIATION_NUMBERS = 2**17  # 256 elements with wide beams; more would take minutes over a slow link


class FarSteerer(Struct):
    beams: Annotated[list[tuple[int, float | None, float | None, Role]], Meta(max_length=MAX_BEAMS)]
    layout: Layout
    shape: tuple[int, int]
    shifters: Shifters | None
    is_slow: bool
    geometry: Geometry | None = None
    radiation: bytes = b""
    """With a geometry the weights, else the patterns' azimuths, elevations and gains; in single precision."""

    def codebook(self) -> Codebook:
        codebook = Codebook((Beam(*entry) for entry in self.beams), self.layout, self.shape)
        ids = codebook.probe_ids
        if self.geometry is not None:
            values = np.frombuffer(self.radiation, "<c8").reshape(len(ids), self.geometry.elements)
            codebook.radiation = Weights(ids, values.astype(complex), self.geometry)
        elif self.radiation:
            rows = np.frombuffer(self.radiation, "<f4").reshape(len(ids) + 2, -1).astype(float)
            codebook.radiation = Patterns(ids, rows[2:], rows[0], rows[1])
        return codebook


class Description(Struct):
    """By the name of each section, or of its station. A meter has a unit and a floor."""

    steerers: dict[str, FarSteerer]
    meters: dict[str, tuple[Unit, float | None]]


def describe(rig: Any) -> bytes:
    """Return the description of a rig, as one word."""
    meters = {name: (meter.db_unit, meter.floor_db) for name, meter in rig.meters.items()}
    description = Description({name: _described(steerer) for name, steerer in rig.ends.items()}, meters)
    return base64.b64encode(zlib.compress(msgspec.msgpack.encode(description, enc_hook=float)))


def read_description(word: bytes) -> Description:
    """Undo `describe`, or raise `ValueError`."""
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(word), MAX_DESCRIPTION_BYTES)
    except zlib.error as error:
        raise ValueError(str(error)) from error
    return msgspec.msgpack.decode(packed, type=Description)


def pack_phases(phases_rad: Floats) -> bytes:
    """Return phases as one word, in 16 bits each: the finest step of any shifter."""
    return base64.b64encode(np.rint(phases_rad / np.pi % 2 * 2**15).astype(int).astype("<u2").tobytes())


def read_phases(word: bytes) -> Floats:
    """Undo `pack_phases`, or raise `ValueError`."""
    phases_rad: Floats = np.frombuffer(base64.b64decode(word, validate=True), "<u2") * (np.pi / 2**15)
    return phases_rad


def _described(steerer: Any) -> FarSteerer:
    codebook = steerer.codebook
    entries = [(beam.id, beam.azimuth_deg, beam.elevation_deg, beam.role) for beam in codebook.beams]
    beams = FarSteerer(
        entries, codebook.layout, codebook.shape, steerer.shifters, hasattr(steerer, "travel_s")
    )
    known = codebook.radiation and codebook.radiation.of(codebook.probe_ids)
    if isinstance(known, Weights) and known.values.size <= _MAX_RADIATION_NUMBERS:
        beams.geometry, beams.radiation = known.geometry, known.values.astype("<c8").tobytes()
    elif isinstance(known, Patterns) and known.gain_db.size <= _MAX_RADIATION_NUMBERS:
        rows = np.vstack([known.azimuth_deg, known.elevation_deg, known.gain_db])
        beams.radiation = rows.astype("<f4").tobytes()
    return beams
