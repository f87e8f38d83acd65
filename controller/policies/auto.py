"""`auto`: the policy that makes the most of what a codebook offers."""

from drivers.codebook import Codebook


def policy_for(codebook: Codebook) -> str:
    if codebook.radiation is not None:
        return "bayes"
    return "sweep" if codebook.layout == "unordered" else "hba-adaptive"
