"""Simulated sites: users pass a fixed radio along a street with a far wall, scatterers and a shadow."""

import numpy as np


class Street:
    """`shape` is the number of beams at each end that steers. `overlap` is beams to an element."""

    def __init__(self, rng, shape, overlap=1.0, floor_db=35.0):
        self._rng = rng
        self._width_m, self._length_m = rng.uniform(6, 25), rng.uniform(20, 60)
        self._shadow_m = (rng.uniform(-0.5, 0.5) + np.array([0, rng.uniform(0, 0.2)])) * self._length_m
        self._gain_db = rng.normal(-40, 4)
        self.floor_db = self._gain_db - floor_db - 20 * np.log10(self._width_m)
        self._lanes = rng.uniform(0.05, 0.5)  # the share of the width that users are spread over
        self._ripple_db = rng.uniform(0.05, 0.4) * (overlap > 1)
        self._arrays = []
        for beams in shape:
            elements = np.arange(round(beams / overlap))
            aims = (2 * np.arange(beams) + 1 - beams) / beams
            errors = np.random.default_rng(beams).normal(0, 0.3 * (overlap > 1), len(elements))
            self._arrays.append(np.exp(1j * (np.pi * np.outer(elements, aims) + errors[:, None])))
        self._facing = rng.uniform(-0.7, 0.7, 2)
        self.move_scatterers()

    def move_scatterers(self, least_loss_db=3.0):
        count = self._rng.integers(1, 8)
        along, across = self._rng.random((2, count))
        self._scatterers = (along - 0.5) * self._length_m + 1j * across * self._width_m
        self._losses_db = np.append(0, self._rng.uniform(least_loss_db, 15, count + 1))

    def turn(self):
        self._facing[0] += self._rng.choice([-1, 1]) * self._rng.uniform(0.05, 0.8)

    def block(self):
        """Put something between the radio and the whole street, and new reflectors beside it."""
        self.move_scatterers(least_loss_db=0.0)
        self._losses_db[0] = self._rng.uniform(5, 25)

    def maps_db(self, count, passes=0):
        """Return the mean RSS at so many random places. Positions are complex numbers, the radio's 0.

        With `passes`, the places lie along the tracks of so many users, as those of a recording do.
        """
        rng = self._rng
        along, across = rng.uniform(-0.5, 0.5, (2, count, 1))
        leaders = np.arange(count) % (passes or count)
        across = across[leaders]
        users = along * self._length_m + 1j * (0.6 + across * self._lanes) * self._width_m
        images = users.conj() + 2j * self._width_m
        scatterers = np.broadcast_to(self._scatterers, (count, len(self._scatterers)))
        leaving = np.hstack([users, images, scatterers])
        arriving = np.hstack([-users, -images.conj(), scatterers - users])
        lengths_m = np.hstack([abs(leaving[:, :2]), abs(leaving[:, 2:]) + abs(arriving[:, 2:])])
        fades_db = rng.normal(0, 1.5, leaving.shape)
        if passes:
            fades_db = (fades_db + fades_db[leaders]) / np.sqrt(2)
        paths_db = self._gain_db - 20 * np.log10(lengths_m) - self._losses_db + fades_db
        paths_db[:, :1] -= 20 * ((users.real > self._shadow_m[0]) & (users.real < self._shadow_m[1]))
        gains = []
        for weights, directions, facing in zip(self._arrays, (leaving, arriving), self._facing, strict=False):
            phases = -np.pi * np.cos(np.angle(directions) + facing)[..., None] * np.arange(len(weights))
            gains.append(abs(np.exp(1j * phases) @ weights / len(weights)) ** 2)
        powers = (10 ** (paths_db / 10))[..., None] * gains[0]
        powers = powers.sum(axis=1) if len(gains) == 1 else powers.swapaxes(1, 2) @ gains[1]
        return 10 * np.log10(powers + 10 ** (self.floor_db / 10)) + rng.normal(
            0, self._ripple_db, powers.shape
        )
