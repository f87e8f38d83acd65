"""A small seeded generator. Seeding `random.Random` costs as much as several probes' decisions."""

_MODULUS = 2_147_483_647


class Randomness:
    """The Park-Miller generator, which gives the same values in every release of Python."""

    def __init__(self, seed: int) -> None:
        # Squaring breaks the linear relation that the streams of consecutive seeds would have.
        state = (seed + 123_456_789) % _MODULUS
        for _ in range(3):
            state = (state * state + 987_654_321) % _MODULUS
        self._state = state or 1

    def uniform(self) -> float:
        """Return a value between 0 and 1, both excluded."""
        self._state = self._state * 48_271 % _MODULUS
        return float(self._state) / _MODULUS

    def below(self, count: int) -> int:
        """Return one of 0 to `count - 1`."""
        return int(self.uniform() * count)
