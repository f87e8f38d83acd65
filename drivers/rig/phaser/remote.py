"""Calls into pyadi-iio for one device: each ends within a timeout, and fails as a `DeviceError`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import BeamctlError, DeviceError
from drivers.rig.waits import CancellableWaits, CancelledError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Remote:
    name: str
    uri: str
    timeout_s: float
    waits: CancellableWaits

    def reach(self, devices: set[str], remedy: str) -> None:
        """Connect once without pyadi-iio, which hides why a connection failed, and see what is there."""
        import iio

        found = self.call(lambda: {device.name for device in iio.Context(self.uri).devices})
        if missing := devices - found:
            raise DeviceError(f"{self.uri} is not {self.name}, for it has no {min(missing)}; {remedy}")

    def call(self, job: Callable[[], Result], extra_s: float = 0.0) -> Result:
        place = f"{self.name} at {self.uri}"
        try:
            return self.waits.bounded(job, self.timeout_s + extra_s)
        except (BeamctlError, CancelledError):
            raise
        except TimeoutError:
            raise DeviceError(
                f"{place} does not answer in time; check its power and cables, or raise `timeout_s`"
            ) from None
        except OSError as error:
            # libiio reports a host name that does not resolve with no error number, and so as a success.
            cause = error.strerror if error.errno else "no such host"
            raise DeviceError(
                f"{place} failed: {cause}; check the address, its power and its cables"
            ) from error
        except Exception as error:  # pyadi-iio raises plain exceptions, and KeyError for a missing attribute
            raise DeviceError(
                f"{place} is not as pyadi-iio expects ({error!r:.100}); check its firmware"
            ) from error
