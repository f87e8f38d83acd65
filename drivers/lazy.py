"""Package exports that load on first use, so that a command pays only for the libraries it needs."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module


def lazy_exports(package: str, submodules: Mapping[str, str]) -> Callable[[str], object]:
    """Return a module `__getattr__` that finds each name in the submodule given for it."""

    def find(name: str) -> object:
        if name not in submodules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(f"{package}.{submodules[name]}"), name)
        setattr(sys.modules[package], name, value)
        return value

    return find
