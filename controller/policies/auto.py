"""Makes a policy from its text, and picks for `auto` the one that makes the most of a codebook."""

from controller.policies.problem import Policy, PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from drivers.codebook import Codebook

_MANY_PAIRS = 1_024  # up to here `gp` alone takes fewer probes, even on the paper's channel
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
        # Wide beams, and beams in no order, are searched in fewer probes one end at a time.
        plain = all(book.layout != "unordered" and book.probe_ids == book.ids for book in (tx, rx))
        return plain or problem.site is not None
    return find_policy(policy)[0] in ("gp", "hba-adaptive")


def starts_end_by_end(policy: str | PolicyFactory, problem: Problem) -> bool:
    """Whether a search of the whole table does better to begin one end at a time."""
    tx, rx = problem.codebook, problem.rx_codebook
    if rx is None or policy not in (AUTO, "hba-adaptive") or problem.site is not None:
        return False
    has_omni = tx.omni_id is not None or rx.omni_id is not None
    return has_omni and len(tx) * len(rx) > _MANY_PAIRS and tx.probe_ids == tx.ids and rx.probe_ids == rx.ids


def _is_plain_dft(codebook: Codebook) -> bool:
    """Whether the beams are in order and one for each element, so that their weights add nothing."""
    geometry = getattr(codebook.radiation, "geometry", None)
    return (
        geometry is not None
        and codebook.layout != "unordered"
        and len(codebook.probe_ids) == len(codebook) == geometry.elements
    )
