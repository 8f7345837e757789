"""The methods by name."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..phy._errors import InputError
from ._chain_settings import ChainSettings
from ._measurements import Measurements, check_bases
from ._track import Track
from ._tracker._settings import TrackerSettings

METHODS = ("none", "onoff", "nemps", "onoff-ideal", "nemps-ideal", "tracker", "smoother")


def check_methods(names: Iterable[str]) -> tuple[str, ...]:
    """The names in lower case, each once."""
    methods = tuple(dict.fromkeys(name.strip().lower() for name in names))
    for name in methods or ("",):
        if name not in METHODS:
            raise InputError(f"unknown method {name!r}: choose from {', '.join(METHODS)}")
    return methods


def locate(
    measurements: Measurements,
    method: str = "tracker",
    *,
    chain: ChainSettings | None = None,
    tracker: TrackerSettings | None = None,
    true_nlos: NDArray[np.bool_] | None = None,
) -> Track:
    """Estimate a track. The ``-ideal`` methods, and no others, take the true states (T, B)."""
    (method,) = check_methods([method])
    check_bases(measurements.bases_m, measurements.base_names)
    if method.endswith("-ideal") != (true_nlos is not None):
        raise InputError(f"{method}: the true LOS states go to the -ideal methods, and only there")
    if method in ("tracker", "smoother"):
        from ._tracker._batch import smooth, track

        return (track if method == "tracker" else smooth)(measurements, tracker)
    from ._chain import run_chain

    return run_chain(measurements, method.removesuffix("-ideal"), chain, true_nlos)
