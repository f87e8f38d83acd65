"""One beam of a codebook, and the words for a beam's role and for how the beams lie."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Layout = Literal["dft", "ordered", "unordered", "grid"]
Role = Literal["serve", "probe", "omni", "excluded"]


@dataclass(frozen=True, slots=True)
class Beam:
    """One entry of a device's beam table. Angles are from broadside."""

    id: int
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    role: Role = "serve"
    columns: Mapping[str, str] = field(default_factory=dict)
