"""A radio as a link's thread uses it: other threads can see that it hangs, and can cut a search short."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from drivers.errors import DeviceError

Result = TypeVar("Result")


class InterruptError(DeviceError):
    """Raised in place of the next probe once `Heartbeat.interrupted` is set."""

    def __init__(self) -> None:
        super().__init__("the measurement was interrupted")


class Heartbeat:
    """What a link's thread shows of its progress. It reads no clock, since it beats at every probe."""

    __slots__ = ("beats", "in_radio", "interrupted", "resting")

    def __init__(self) -> None:
        self.beats = 0
        self.in_radio = False
        self.resting = False
        self.interrupted = False

    def call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call the radio."""
        self.beats += 1
        self.in_radio = True
        try:
            return method(*arguments)
        finally:
            self.beats += 1
            self.in_radio = False

    def probe(self, method: Callable[..., Result], *arguments: Any) -> Result:
        if self.interrupted:
            raise InterruptError
        return self.call(method, *arguments)

    def unsupervised(self, work: Callable[..., None], *arguments: Any) -> None:
        """Wait, or do work whose time grows with the user's data. Neither is a sign of a hang."""
        self.resting = True
        try:
            work(*arguments)
        finally:
            self.beats += 1
            self.resting = False


class SupervisedRadio:
    """Has just the members that the radio has. Those that measure or select go through the heartbeat."""

    def __init__(self, radio: object, heartbeat: Heartbeat) -> None:
        self._radio = radio
        self._heartbeat = heartbeat

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._radio, name)
        if name.startswith(("measure", "select")) and callable(member):
            through = self._heartbeat.probe if name.startswith("measure") else self._heartbeat.call
            member = self.__dict__[name] = partial(through, member)
        elif name == "rx_array" and member is not None:
            member = SupervisedRadio(member, self._heartbeat)
        return member
