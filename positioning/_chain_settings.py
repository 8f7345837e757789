"""The settings of the thesis's methods."""

from typing import Literal

from pydantic import Field

from ..phy._settings import Settings


class ChainSettings(Settings):
    """What the thesis's methods assume."""

    law: Literal["geometric", "rayleigh"] = Field(
        default="geometric", description="The delay law that NEMPS assumes"
    )
    block_epochs: int = Field(
        default=70, ge=1, le=100_000, description="N, the power samples in one γ"
    )
