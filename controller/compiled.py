"""Which modules mypyc compiles, and the guard that keeps a stale binary from hiding an edit.

The build bakes a digest of these sources into the binary. If the sources no longer match it, all of
them are imported as plain Python. setup.py runs this file on its own, so it imports no project code.
"""

import os
import sys
import zlib
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

MODULES = (
    "controller.alignment.link_test",
    "controller.alignment.loop",
    "controller.measurement.batching",
    "controller.measurement.reader",
    "controller.measurement.statistics",
    "controller.policies.adaptive.bounds",
    "controller.policies.adaptive.probed",
    "controller.policies.adaptive.search",
    "controller.policies.expectation",
    "controller.policies.gp.readings",
    "controller.policies.paper.arms",
    "controller.policies.paper.hba",
    "controller.policies.paper.hoo",
    "controller.policies.paper.uba",
    "controller.policies.paper.ucb",
    "controller.policies.randomness",
    "controller.policies.sweep",
)


def _source(module: str) -> Path:
    return Path(__file__).absolute().parent.parent.joinpath(*module.split(".")).with_suffix(".py")


def sources() -> dict[str, Path]:
    return {module: _source(module) for module in MODULES}


def source_digest() -> str:
    return "".join(f"{zlib.crc32(path.read_bytes()):08x}" for path in sources().values())


@cache
def plain_python_reason() -> str | None:
    """Return why the decision path runs as plain Python, or None if it runs compiled."""
    if os.environ.get("BEAMCTL_PURE") == "1":
        return "BEAMCTL_PURE=1"
    try:
        built_from = import_module("controller._stamp").SOURCE_DIGEST
    except ImportError:
        return "not compiled at install time"
    return None if built_from == source_digest() else "sources changed since the build; reinstall to compile"


class _SourceFinder:
    """Finds the `.py` file of any of our modules, where Python would prefer a binary beside it."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        # Not only MODULES: one that was just taken off that list still has its binary.
        if name.startswith("controller.") and _source(name).is_file():
            return spec_from_file_location(name, _source(name))
        return None


def guard_against_stale_binaries() -> None:
    if plain_python_reason():
        sys.meta_path.insert(0, _SourceFinder())
