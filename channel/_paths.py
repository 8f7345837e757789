"""The propagation paths of one link over a stretch of epochs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Paths:
    """Row k holds the `count[k]` paths of one epoch, as they are at its centre."""

    count: NDArray[np.int64]  #: (E,)
    delay_m: NDArray[np.float64]  #: (E, P) the whole length of each path
    gain: NDArray[np.complex128]  #: (E, P) complex amplitude
    doppler_hz: NDArray[np.float64]  #: (E, P)


def fixed_paths(
    delay_m: ArrayLike,
    gain: ArrayLike = 1.0,
    doppler_hz: ArrayLike = 0.0,
    *,
    epochs: int,
    epoch_s: float,
    first_epoch: int = 0,
) -> Paths:
    """The same paths in every epoch, with `gain` at time 0 and continuous phases."""
    delays, gains, dopplers = np.broadcast_arrays(np.atleast_1d(delay_m), gain, doppler_hz)
    time_s = (first_epoch + 0.5 + np.arange(epochs)[:, None]) * epoch_s
    return Paths(
        count=np.full(epochs, delays.size),
        delay_m=np.tile(delays.astype(float), (epochs, 1)),
        gain=gains * np.exp(2j * np.pi * dopplers * time_s),
        doppler_hz=np.tile(dopplers.astype(float), (epochs, 1)),
    )
