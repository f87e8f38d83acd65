"""Entry points: how drivers and policies, ours and other packages', are found by name."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@cache
def installed_plugins(group: str) -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=group)}


@cache
def load_plugin(group: str, name: str, what: str, also_valid: tuple[str, ...] = ()) -> Any:
    """Return the object registered as `name`; `what` is its kind, in the words of an error message."""
    plugins = installed_plugins(group)
    if name not in plugins:
        raise InputError(f"unknown {what} '{name}'; {suggest(name, [*plugins, *also_valid])}")
    try:
        return plugins[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{what} '{name}' ({plugins[name].value}) does not load: {error}; reinstall its package"
        ) from error
