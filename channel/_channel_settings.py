"""The choice of multipath: scatterers around the terminal, or a table of taps."""

from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ._scatterers import ScatterSettings
from ._taps import ITU_PROFILES, Profile, TapTable, check_taps


class ChannelSettings(ScatterSettings):
    """The multipath of each link: scatterers around the terminal, or a table of taps."""

    profile: Profile = Field(
        default="scatterers",
        description="An ITU profile replaces the scatterers and the direct ray",
    )
    taps: tuple[tuple[float, float], ...] = Field(
        default=(), description="Your own profile, as [[delay in ns, power in dB], …]"
    )

    @field_validator("taps", mode="before")
    @classmethod
    def _pairs(cls, taps: object) -> object:
        rows = taps.tolist() if isinstance(taps, np.ndarray) else taps
        lists = (list, tuple)
        if not (
            isinstance(rows, lists) and all(isinstance(r, lists) and len(r) == 2 for r in rows)
        ):
            raise ValueError("write pairs of a delay in ns and a power in dB: [[0, 0], [310, -1]]")
        return rows

    @field_validator("taps")
    @classmethod
    def _usable(cls, taps: TapTable) -> TapTable:
        if taps:
            check_taps(taps)
        return taps

    @model_validator(mode="after")
    def _one_table(self) -> Self:
        if self.taps and self.profile != "scatterers":
            raise ValueError(f"both taps and the profile {self.profile} are given: remove one")
        return self

    @property
    def tap_table(self) -> TapTable:
        """The taps in use, or none if the channel is one of scatterers."""
        return ITU_PROFILES.get(self.profile, self.taps)
