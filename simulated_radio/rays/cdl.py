"""3GPP's clustered delay line (CDL) channels, drawn as in section 7.7.1 of TR 38.901."""

import numpy as np

from simulated_radio.rays.cdl_tables import Profile
from simulated_radio.rays.model import Rays

# Table 7.5-3: where a cluster's 20 rays lie, in units of its spread.
_OFFSETS = np.outer(
    (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551), (1, -1)
).ravel()


def draw_cdl(profile: Profile, rng: np.random.Generator) -> Rays:
    """Draw the rays' phases, and which of a cluster's offsets go together. The rays' powers sum to 1."""
    clusters = np.array(profile.clusters).T
    offsets = rng.permuted(np.tile(_OFFSETS, (4, len(profile.clusters), 1)), axis=2)
    angles_deg = clusters[1:, :, None] + np.array(profile.spreads_deg)[:, None, None] * offsets
    gain_db = np.repeat(clusters[0] - 10 * np.log10(len(_OFFSETS)), len(_OFFSETS))
    rays = np.vstack([gain_db, angles_deg.reshape(4, -1)])
    if profile.line_of_sight is not None:
        rays = np.column_stack([profile.line_of_sight, rays])
    total_db = 10 * np.log10(np.sum(10 ** (rays[0] / 10)))
    return Rays(rays[0] - total_db, rng.uniform(0, 2 * np.pi, len(rays[0])), *rays[1:])
