"""Rigs: one or two steerers and a meter, described in a YAML file, acting as one radio."""

from __future__ import annotations

from typing import TYPE_CHECKING

from drivers.errors import InputError
from drivers.registry import Driver
from drivers.rig.profiles import list_profiles
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.rig.radio import Rig

__all__ = ["driver", "list_profiles"]


def _parse(spec: DeviceSpec) -> Rig:
    from drivers.rig.assembly import assemble

    if not spec.target:
        raise InputError(f"{spec.owner}: name the rig's file, as in rig:bench.yaml")
    spec.allow()
    return assemble(spec.resolve(spec.target), spec.path("codebook"))


driver = Driver(
    "a steerer and a meter, described in a file: rig:bench.yaml",
    _parse,
    lambda rig: rig.open(),
    reads_codebook=True,
)
