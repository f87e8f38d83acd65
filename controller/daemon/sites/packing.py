"""The form in which a site's sweeps and their codebooks are stored."""

from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from controller.daemon.state.saved import SavedSite
from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError

_DAMAGED = "the stored sweeps are damaged; run `beamctl site forget`"
_READING = "<f4"
_ANGLE_DIGITS = 6
"""An angle's last bits vary with the maths library, which must not count as a change of codebook."""

_Beam = tuple[int, float | None, float | None, dict[str, str]]
_Codebook = tuple[Layout, tuple[int, int], list[_Beam]]


def pack_codebooks(codebook: Codebook, rx_codebook: Codebook | None) -> str:
    """Return the serving beams of each end, as text that is the same for as long as they are."""
    ends = [codebook] if rx_codebook is None else [codebook, rx_codebook]
    plain = [
        (end.layout, tuple(map(int, end.shape)), [_plain(end.beam(beam)) for beam in end.ids]) for end in ends
    ]
    return msgspec.json.encode(plain, order="sorted").decode()


def unpack_codebooks(packed: str) -> list[Codebook]:
    try:
        ends = msgspec.json.decode(packed, type=Annotated[list[_Codebook], msgspec.Meta(min_length=1)])
    except msgspec.DecodeError:
        raise InputError(_DAMAGED) from None
    return [
        Codebook((Beam(*beam[:3], columns=beam[3]) for beam in beams), layout, shape)
        for layout, shape, beams in ends
    ]


def pack_sweeps(sweeps_db: NDArray[np.floating]) -> bytes:
    return sweeps_db.astype(_READING).tobytes()


def unpack_sweeps(site: SavedSite, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return the learned sweeps, the oldest first. `shape` is that of one sweep."""
    try:
        return np.frombuffer(site.sweeps, _READING).reshape(site.sweep_count, *shape)
    except ValueError:
        raise InputError(_DAMAGED) from None


def _plain(beam: Beam) -> _Beam:
    azimuth_deg, elevation_deg = (
        None if angle is None else round(float(angle), _ANGLE_DIGITS) + 0.0  # no -0.0
        for angle in (beam.azimuth_deg, beam.elevation_deg)
    )
    return int(beam.id), azimuth_deg, elevation_deg, dict(beam.columns)
