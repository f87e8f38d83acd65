"""The paper's sparse 60 GHz channel: link budget, paths and fluctuation (its Section VI-A)."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# From the paper, as are the 32.5 dB in `boresight_dbm`. The noise is thermal, over 2.16 GHz.
CARRIER_GHZ = 60.0
PATH_LOSS_EXPONENT = 1.74
EIRP_DBM = 50.0
NOISE_FLOOR_DBM = -174.0 + 10 * math.log10(2.16e9)
REFLECTION_LOSS_DB = (7.0, 13.0)
FLUCTUATIONS = ("gaussian", "uniform", "rayleigh")

ABSENT_DBM = -1_000.0
"""The level of a path that is not there: far below any noise floor, yet finite."""


@dataclass(frozen=True, slots=True)
class Path:
    """One propagation path. `rss_dbm` is what a perfectly pointed beam receives from it."""

    rss_dbm: float
    azimuth_deg: float
    elevation_deg: float = 0.0
    phase_rad: float = 0.0


def boresight_dbm(distance_m: float, eirp_dbm: float = EIRP_DBM) -> float:
    """Return the RSS of a beam that points exactly along the line of sight."""
    return eirp_dbm - (32.5 + 20 * math.log10(CARRIER_GHZ) + 10 * PATH_LOSS_EXPONENT * math.log10(distance_m))


def draw_paths(rng: np.random.Generator, count: int, direct_dbm: float) -> list[Path]:
    """Draw a line of sight and `count - 1` reflections, each at a uniform physical angle."""
    least, most = REFLECTION_LOSS_DB
    return [
        Path(
            rss_dbm=direct_dbm - (least + (most - least) * loss if index else 0.0),
            azimuth_deg=180 * angle - 90,
            phase_rad=math.tau * phase,
        )
        for index, (angle, loss, phase) in enumerate(rng.random((count, 3)).tolist())
    ]


def amplitudes_of(paths: list[Path]) -> NDArray[np.complex128]:
    return np.array([cmath.rect(10 ** (path.rss_dbm / 20), path.phase_rad) for path in paths])


def mean_rss_dbm(
    response: NDArray[np.complex128], paths: list[Path], noise_dbm: float, coherent: bool
) -> NDArray[np.float64]:
    """Return each beam's mean RSS, from the array's response (beams x paths).

    Mean powers add, as in the proof of Corollary 1, unless the paths are `coherent`.
    """
    if coherent:
        signal_mw = np.abs(response @ amplitudes_of(paths)) ** 2
    else:
        signal_mw = np.abs(response) ** 2 @ np.array([10 ** (path.rss_dbm / 10) for path in paths])
    rss_dbm: NDArray[np.float64] = 10 * np.log10(signal_mw + 10 ** (noise_dbm / 10))
    return rss_dbm


def draw_fluctuation(rng: np.random.Generator, kind: str, count: int) -> NDArray[np.float64]:
    """Draw `count` values with mean 0 and standard deviation 1."""
    if kind == "uniform":
        return rng.uniform(-math.sqrt(3), math.sqrt(3), count)
    if kind == "rayleigh":
        return (rng.rayleigh(1.0, count) - math.sqrt(math.pi / 2)) / math.sqrt(2 - math.pi / 2)
    return rng.standard_normal(count)
