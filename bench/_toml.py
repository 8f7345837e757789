"""Reading TOML files."""

import tomllib
from pathlib import Path
from typing import Any

from ..phy._errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
