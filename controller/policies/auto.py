"""`auto`: the policy that makes the most of what a codebook offers."""

from drivers.codebook import Codebook


def policy_for(codebook: Codebook) -> str:
    return "sweep" if codebook.layout == "unordered" else "hba-adaptive"
