"""Finds a policy from its text (`name` or `name:setting=value:...`) through the entry points."""

from functools import lru_cache

from controller.policies.problem import PolicyFactory, Problem
from drivers.codebook import Codebook
from drivers.options import Options
from drivers.plugins import installed_plugins, load_plugin

GROUP = "beamctl.policies"
AUTO = "auto"


def policy_names() -> list[str]:
    return [AUTO, *sorted(installed_plugins(GROUP))]


@lru_cache(maxsize=256)
def find_policy(text: str) -> tuple[str, PolicyFactory, Options]:
    """Return the name, factory and settings of any policy but `auto`."""
    name, *items = text.strip().split(":")
    settings = Options(f"policy {name}", items)
    if name == AUTO:
        settings.allow()
    return name, load_plugin(GROUP, name, "policy", (AUTO,)), settings


def check_policy(text: str) -> None:
    """Raise `InputError` if the text names no policy, or gives it a setting that it does not take."""
    if text != AUTO:
        find_policy(text)
