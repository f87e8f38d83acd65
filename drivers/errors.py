"""Expected errors, split by who is at fault. A message names the cause and the remedy in one or two lines."""

from collections.abc import Iterable


class BeamctlError(Exception):
    """Base of every expected error; on its own, a check that ran and failed."""

    exit_code = 1


class InputError(BeamctlError, ValueError):
    """Wrong usage, configuration or input file."""

    exit_code = 2


class DeviceError(BeamctlError):
    """A device or the daemon is unreachable, or answers wrongly."""

    exit_code = 3


class StopError(DeviceError):
    """A stop command failed or could not be sent, so the transmitter may still be on."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the remedy for a mistyped name: the nearest valid one, or all of them."""
    from difflib import get_close_matches

    names = sorted(valid)
    if nearest := get_close_matches(name.lower(), names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"
