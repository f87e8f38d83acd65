"""What a policy is given, and what it must do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from drivers.options import Options

if TYPE_CHECKING:
    from drivers.codebook import Codebook


@dataclass(slots=True)
class Problem:
    """All that a policy may know before it probes."""

    codebook: Codebook
    sigma_db: float | None = None
    """The spread of repeated readings of one beam; None if the policy has to estimate it."""
    expect_db: float | None = None
    """The RSS that a perfectly pointed beam should give."""
    floor_db: float | None = None
    """The noise floor."""
    seed: int = 0
    settings: Options = field(default_factory=lambda: Options("policy"))
    """What followed the policy's name, as in `hba:rho1=2:gamma=0.6`."""
    rx_codebook: Codebook | None = None
    """The receiver's beams. A policy never sees them: it searches a pair one end at a time."""
    site: Any = None
    """The `Site` that was given to `align`."""


class Policy(Protocol):
    """An ask/tell search. It names beams by their position in `codebook.probe_ids`.

    It may also have a method `confidence()`: the chance that `best()` is within 1 dB of the best, or None.
    And it may have an attribute `fault`, which says why it gave up.
    """

    def ask(self, batch: int) -> list[int]:
        """Return the beams to probe next, or none when done.

        `batch` is how many beams are worth asking for at once on this link. A policy may ask for fewer,
        or for more if it needs them all anyway; the loop splits them to suit the radio. A batch as
        large as the codebook means that nothing is faster on this link than one sweep.
        """

    def tell(self, beam: int, rss_db: float) -> None:
        """Take one reading, which is finite or `nan`. They come in the order asked."""

    def best(self) -> int:
        """Return the best serving beam so far. It may be called at any time."""


PolicyFactory = Callable[[Problem], Policy]
