"""The base of every group of settings that a scenario can hold."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Immutable, and closed to unknown keys. A field's description is its manual entry."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
