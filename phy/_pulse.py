"""The chip pulse: the 48-tap baseband filter, between its taps too, and its matched response."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._constants import SAMPLES_PER_CHIP

_FIRST_HALF = (
    -0.025288315, -0.034167931, -0.035752323, -0.016733702, 0.021602514, 0.064938487,
    0.091002137, 0.081894974, 0.037071157, -0.021998074, -0.060716277, -0.051178658,
    0.007874526, 0.084368728, 0.126869306, 0.094528345, -0.012839661, -0.143477028,
    -0.211829088, -0.140513128, 0.094601918, 0.441387140, 0.785875640, 1.0,
)  # fmt: skip

#: Points a sample at which a pulse is tabulated.
TABLE_STEPS = 256
#: Samples that the interpolation between taps adds at each end of a pulse.
_SKIRT = 4


def baseband_filter() -> NDArray[np.float64]:
    """The 48 taps of IS-95 at 4 samples a chip, as published. Their centre is at 23.5."""
    return np.array(_FIRST_HALF + _FIRST_HALF[::-1])


def interpolation_kernel(offset: ArrayLike, half_width: int) -> NDArray[np.float64]:
    """A Kaiser-windowed sinc that is zero from `half_width` samples on."""
    x = np.asarray(offset, dtype=float)
    inside = np.clip(1.0 - (x / half_width) ** 2, 0.0, None)
    beta = 1.6 * half_width
    return np.sinc(x) * np.i0(beta * np.sqrt(inside)) / np.i0(beta) * (inside > 0.0)


@dataclass(frozen=True, eq=False)
class Pulse:
    """A real pulse at 4 samples a chip, scaled so that unit chips give unit power.

    `taps[k]` is its value `k − centre` samples after the chip's instant.
    """

    taps: NDArray[np.float64]
    centre: float

    def at(self, time_chips: ArrayLike) -> NDArray[np.float64]:
        """The band-limited pulse at any time after the chip's instant."""
        offset = np.asarray(time_chips, dtype=float) * SAMPLES_PER_CHIP + self.centre
        grid = np.arange(self.taps.size)
        return interpolation_kernel(offset[..., None] - grid, _SKIRT) @ self.taps

    @property
    def lead_samples(self) -> float:
        """How long before the chip's instant the pulse begins."""
        return self.centre + _SKIRT

    @cached_property
    def table(self) -> NDArray[np.float32]:
        """`table[f, k]`: the pulse at sample k if it begins at f/TABLE_STEPS − 1 samples."""
        start = np.arange(TABLE_STEPS + 1)[:, None] / TABLE_STEPS - 1.0
        sample = np.arange(self.taps.size + 2 * _SKIRT - 1)
        return self.at((sample - start - self.lead_samples) / SAMPLES_PER_CHIP).astype(np.float32)


@cache
def is95_pulse() -> Pulse:
    """The IS-95 baseband filter."""
    taps = baseband_filter()
    return Pulse(taps * np.sqrt(SAMPLES_PER_CHIP / (taps @ taps)), 23.5)


def matched_response(lag_chips: ArrayLike, pulse: Pulse | None = None) -> NDArray[np.float64]:
    """R: the amplitude that a correlator sees `lag_chips` after a unit path. R(0) = 1.

    >>> round(20 * float(np.log10(abs(matched_response(1.41)))), 1)
    -13.8
    """
    lags, values = _response_table(pulse or is95_pulse())
    return np.interp(np.asarray(lag_chips, dtype=float), lags, values, left=0.0, right=0.0)


@cache
def _response_table(pulse: Pulse) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    taps = np.correlate(pulse.taps, pulse.taps, "full") / SAMPLES_PER_CHIP
    response = Pulse(taps, pulse.taps.size - 1.0)
    reach = round(response.lead_samples) * 32
    lags = np.arange(-reach, reach + 1) / (32 * SAMPLES_PER_CHIP)
    return lags, response.at(lags)
