"""Makes a policy from its text, and picks for `auto` the one that makes the most of a codebook."""

from controller.policies.guided import Guided
from controller.policies.problem import Policy, PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from drivers.codebook import Codebook

MOST_CELLS = 256 * 256
"""The model takes a table of pairs whole up to here, as it does the largest codebook."""
_MANY_PAIRS = 2_048  # from here on, the model alone decides more slowly than a search of each end


def create_policy(policy: str | PolicyFactory, problem: Problem) -> tuple[str, Policy | Guided | None]:
    """Return the policy's name, never `auto`, and the policy; None if it must take one end at a time."""
    tx, rx = problem.codebook, problem.rx_codebook
    if not isinstance(policy, str):
        return getattr(policy, "__name__", repr(policy)), policy(problem) if rx is None else None
    whole = rx is None or len(tx) * len(rx) <= MOST_CELLS
    if policy != AUTO:
        name, factory, problem.settings = find_policy(policy)
        return name, factory(problem) if rx is None or (whole and name in ("gp", "hba-adaptive")) else None
    if not whole:
        return policy_for(tx), None
    if problem.site is not None:
        return "gp", Guided("spread")
    if rx is None:
        name = policy_for(tx)
        return (name, Guided("sweep")) if name == "sweep" else create_policy(name, problem)
    large = len(tx) * len(rx) >= _MANY_PAIRS and (tx.omni_id is not None or rx.omni_id is not None)
    return "gp", Guided("end by end" if large or "unordered" in (tx.layout, rx.layout) else "spread")


def policy_for(codebook: Codebook) -> str:
    if codebook.radiation is not None and not _is_plain_dft(codebook):
        return "bayes"
    return {"unordered": "sweep", "dft": "hba-adaptive"}.get(codebook.layout, "gp")


def _is_plain_dft(codebook: Codebook) -> bool:
    """Whether the beams are in order and one for each element, so that their weights add nothing."""
    geometry = getattr(codebook.radiation, "geometry", None)
    return (
        geometry is not None
        and codebook.layout != "unordered"
        and len(codebook.probe_ids) == len(codebook) == geometry.elements
    )
