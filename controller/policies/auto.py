"""Makes a policy from its text, and picks for `auto` the one that makes the most of a codebook."""

from controller.policies.problem import Policy, PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from drivers.codebook import Codebook

_MOST_PAIRS = 128 * 128  # searched as one table; beyond it a decision takes over 5 ms


def create_policy(policy: str | PolicyFactory, problem: Problem) -> tuple[str, Policy]:
    """Return the name of the policy, never `auto`, and the policy itself. `problem` gets its settings."""
    if not isinstance(policy, str):
        return getattr(policy, "__name__", repr(policy)), policy(problem)
    if policy == AUTO:
        policy = (
            policy_for(problem.codebook) if problem.rx_codebook is None and problem.site is None else "gp"
        )
    name, factory, problem.settings = find_policy(policy)
    return name, factory(problem)


def policy_for(codebook: Codebook) -> str:
    if codebook.radiation is not None and not _is_plain_dft(codebook):
        return "bayes"
    return {"unordered": "sweep", "dft": "hba-adaptive"}.get(codebook.layout, "gp")


def searches_whole_table(policy: str | PolicyFactory, problem: Problem) -> bool:
    """Whether this policy searches these pairs as one table, and not one end at a time."""
    tx, rx = problem.codebook, problem.rx_codebook
    if rx is None or not isinstance(policy, str) or len(tx) * len(rx) > _MOST_PAIRS:
        return False
    if policy == AUTO:
        suits = len(tx) * len(rx) <= 1_024 and not {policy_for(tx), policy_for(rx)} & {"bayes", "sweep"}
        return suits or problem.site is not None
    return find_policy(policy)[0] in ("gp", "hba-adaptive")


def _is_plain_dft(codebook: Codebook) -> bool:
    """Whether the beams are in order and one for each element, so that their weights add nothing."""
    geometry = getattr(codebook.radiation, "geometry", None)
    return (
        geometry is not None
        and codebook.layout != "unordered"
        and len(codebook.probe_ids) == len(codebook) == geometry.elements
    )
