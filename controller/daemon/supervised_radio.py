"""A radio as a link's thread uses it: other threads can see that it hangs, and can cut a search short."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar

from drivers.errors import DeviceError

Result = TypeVar("Result")
Activity = Literal["working", "in radio", "resting"]
"""Resting is waiting, or work whose time grows with the user's data. Neither is a sign of a hang."""


class InterruptError(DeviceError):
    """Raised in place of the next probe once `Heartbeat.interrupted` is set."""


class Heartbeat:
    """What a link's thread shows of its progress. It reads no clock, since it beats at every probe."""

    def __init__(self) -> None:
        self.beats = 0
        self.activity: Activity = "working"
        self.interrupted = False

    def during(self, activity: Activity, work: Callable[..., Result], *arguments: Any) -> Result:
        self.activity = activity
        self.beats += 1
        try:
            return work(*arguments)
        finally:
            self.beats += 1
            self.activity = "working"

    def probe(self, measure: Callable[..., Result], *arguments: Any) -> Result:
        if self.interrupted:
            raise InterruptError("the measurement was interrupted")
        return self.during("in radio", measure, *arguments)


class SupervisedRadio:
    """Has just the members that the radio has. Those that measure or select go through the heartbeat."""

    def __init__(self, radio: object, heartbeat: Heartbeat) -> None:
        self._radio, self._heartbeat = radio, heartbeat

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._radio, name)
        if name.startswith("measure") and callable(member):
            member = self.__dict__[name] = partial(self._heartbeat.probe, member)
        elif name.startswith("select") and callable(member):
            member = self.__dict__[name] = partial(self._heartbeat.during, "in radio", member)
        elif name == "rx_array" and member is not None:
            member = SupervisedRadio(member, self._heartbeat)
        return member
