"""`auto`: the policy that makes the most of what a codebook offers."""

from drivers.codebook import Codebook


def policy_for(codebook: Codebook) -> str:
    if codebook.radiation is not None and not _is_plain_dft(codebook):
        return "bayes"
    return "sweep" if codebook.layout == "unordered" else "hba-adaptive"


def _is_plain_dft(codebook: Codebook) -> bool:
    """Whether the beams are in order and one for each element, so that their weights add nothing."""
    geometry = getattr(codebook.radiation, "geometry", None)
    return (
        geometry is not None
        and codebook.layout != "unordered"
        and len(codebook.probe_ids) == len(codebook) == geometry.elements
    )
