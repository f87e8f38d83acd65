"""A bad link in front of a radio: drops, corruption, delays, echo and reboots, from a seed."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic, sleep

BANNER = b"beamctl simulated radio: starting"


@dataclass
class Faults:
    """`drop` and `corrupt` are chances for each line, each way; `delay` and `reboot` for each request."""

    drop: float = 0.0
    corrupt: float = 0.0
    delay: float = 0.0
    reboot: float = 0.0
    echo: bool = False
    stall_s: float = 1.5
    """How long a delay or a reboot lasts."""
    seed: int = 0

    def __post_init__(self) -> None:
        self._random, self._deaf_until = random.Random(self.seed).random, 0.0

    def __bool__(self) -> bool:
        return any((self.drop, self.corrupt, self.delay, self.reboot, self.echo))

    def respond(self, answer: Callable[[bytes], bytes], line: bytes) -> Iterator[bytes]:
        """Yield each line that comes back for a request, when it is due."""
        if monotonic() < self._deaf_until:
            return
        if self._random() < self.reboot:
            self._deaf_until = monotonic() + self.stall_s
            yield BANNER
            return
        line = self._carry(line)
        if line and self.echo:
            yield line
        reply = self._carry(answer(line))
        if self._random() < self.delay:
            sleep(self.stall_s)
        if reply:
            yield reply

    def _carry(self, line: bytes) -> bytes:
        """Return a line as it arrives: whole, with one bit flipped or one byte lost, or not at all."""
        if not line or self._random() < self.drop:
            return b""
        if self._random() >= self.corrupt:
            return line
        at, bit = int(self._random() * len(line)), int(self._random() * 10)
        return line[:at] + (bytes([line[at] ^ 1 << bit]) if bit < 8 else b"") + line[at + 1 :]
