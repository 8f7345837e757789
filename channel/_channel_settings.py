"""The choice of multipath: scatterers around the terminal, or a table of taps."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from ._scatterers import ScatterSettings
from ._taps import ITU_PROFILES, Profile, TapTable, check_taps


class ChannelSettings(ScatterSettings):
    """The multipath of each link: scatterers around the terminal, or a table of taps."""

    profile: Profile = Field(
        default="scatterers",
        description="An ITU profile replaces the scatterers and the direct ray, and their keys",
    )
    taps: tuple[tuple[float, float], ...] = Field(
        default=(), description="Your own profile, as [[delay in ns, power in dB], …]"
    )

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
