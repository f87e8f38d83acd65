"""Calls into pyadi-iio for one device: each ends within a timeout, and fails as a `DeviceError`."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig.waits import CancellableWaits, CancelledError, Result


@dataclass(frozen=True)
class Remote:
    name: str
    uri: str
    timeout_s: float
    waits: CancellableWaits

    def reach(self, device: str) -> None:
        """Connect once without pyadi-iio, which hides why a connection failed, and see what is there."""
        import iio

        if re.search(r":\d+$", self.uri.removeprefix("ip:")) and iio.version[:2] < (0, 24):
            raise InputError(f"libiio takes a port, as in {self.uri}, from 0.24 on; upgrade it")
        if device not in self.call(lambda: {found.name for found in iio.Context(self.uri).devices}):
            remedy = "the steerer's address is the board's, and the meter's the Pluto's"
            raise DeviceError(f"{self.uri} is not {self.name}, for it has no {device}; {remedy}")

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
