"""Some of the pairs of a link that steers both ends, as a radio with one end."""

from collections.abc import Callable, Iterable, Sequence

from drivers.codebook import Codebook
from drivers.radio import PairRadio

Pair = tuple[int, int]


class PairView:
    """A line through the table of pairs, as a radio of its own."""

    def __init__(self, radio: PairRadio, codebook: Codebook, pair_of: Callable[[int], Pair]) -> None:
        self._radio = radio
        self._pair_of = pair_of
        self.codebook = codebook
        for name in ("max_batch", "round_trip_s", "dwell_s"):
            if hasattr(radio, name):
                setattr(self, name, getattr(radio, name))

    def measure(self, beams: Sequence[int]) -> Iterable[float]:
        return self._radio.measure_pairs([self._pair_of(beam) for beam in beams])

    def select(self, beam: int) -> None:
        """A search selects the pair once, when both ends are known."""

    def close(self) -> None:
        """The link stays open."""
