"""How to reach a radio, and the files that describe one. Only the names in `__all__` are public.

It imports neither `controller` nor `simulated_radio`: device kinds register through entry points.
"""

from typing import TYPE_CHECKING

from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from drivers.codebook import Codebook
    from drivers.radio import Radio
    from drivers.registry import open_radio
    from drivers.spec import DeviceSpec

__all__ = ["BeamctlError", "Codebook", "DeviceError", "DeviceSpec", "InputError", "Radio", "open_radio"]

__getattr__ = lazy_exports(
    __name__, {"Codebook": "codebook", "DeviceSpec": "spec", "Radio": "radio", "open_radio": "registry"}
)
