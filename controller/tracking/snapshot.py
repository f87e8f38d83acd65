"""What a tracker has learned, in the form that outlives a restart."""

from typing import Annotated, Literal

import msgspec

Level = Annotated[float, msgspec.Meta(gt=-1_000, lt=1_000)]


class KnownPath(msgspec.Struct):
    beam: int
    rx_beam: int | None
    rss_db: Level


class Snapshot(msgspec.Struct, omit_defaults=True):
    version: Literal[1]
    codebook: int
    """A checksum of the codebooks that the beams belong to."""
    beam: int | None
    rx_beam: int | None
    pinned: bool
    sigma_db: Annotated[float, msgspec.Meta(ge=0, lt=1_000)] | None
    expect_db: Level | None
    """The level that `beam` should give."""
    lost: KnownPath | None
    backups: list[KnownPath]
    noise_db: Level | None = None
    """What a beam gives that points at no path. A pinned link cannot measure that again."""
