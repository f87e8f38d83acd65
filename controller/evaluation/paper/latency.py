"""The paper's model of air time in IEEE 802.11ad. It is computed from a probe count, never measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

BEACON_INTERVAL_MS = 100.0
FRAMES_AN_INTERVAL = 8 * 16  # A-BFT slots, and sector sweep frames in each
FRAME_MS = 0.0158
FEEDBACK_MS = 0.001


def latency_ms(probes: ArrayLike, users: int, feedback: bool) -> NDArray[np.float64]:
    """Return how long the last of `users` waits for its beam, when a search takes `probes` frames.

    The access point searches first, once for all. Then each user does, in the training frames of as many
    beacon intervals as that takes. A policy that picks a probe from the last reading needs `feedback`.
    """
    frames = np.asarray(probes, dtype=np.float64)
    waited = np.maximum(np.ceil(users * frames / FRAMES_AN_INTERVAL) - 1, 0)
    on_air = frames + users * frames - FRAMES_AN_INTERVAL * waited
    total_ms: NDArray[np.float64] = waited * BEACON_INTERVAL_MS + on_air * (FRAME_MS + feedback * FEEDBACK_MS)
    return total_ms
