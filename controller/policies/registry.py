"""Finds a policy from its text (`name` or `name:setting=value:...`) through the entry points."""

from functools import lru_cache

from controller.policies.problem import PolicyFactory, Problem
from drivers.codebook import Codebook
from drivers.errors import InputError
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
        raise InputError("policy auto takes no settings; name a policy, as in hba-adaptive:effort=2")
    return name, load_plugin(GROUP, name, "policy", (AUTO,)), settings


def check_policy(text: str) -> None:
    """Raise `InputError` if the text names no policy, or gives it a setting that it does not take."""
    if text == AUTO:
        return
    _, factory, settings = find_policy(text)
    if settings.values:
        try:
            factory(Problem(Codebook.dft(8), settings=settings))
        except InputError as error:
            # Any other complaint is about this stand-in codebook; the radio's may well do.
            if str(error).startswith(f"{settings.owner}:"):
                raise
