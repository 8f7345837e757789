"""What a method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Track:
    """One estimate for each of the measurements' T times. NaN marks a time with no fix."""

    time_s: NDArray[np.float64]  #: (T,)
    position_m: NDArray[np.float64]  #: (T, 2)
    range_m: NDArray[np.floating]  #: (T, B) each link's range, filtered and corrected
    nlos_probability: NDArray[np.floating] | None = None  #: (T, B); 0 or 1 from a hard decision
    bias_m: NDArray[np.floating] | None = None  #: (T, B) the estimate of δ
    velocity_mps: NDArray[np.float64] | None = None  #: (T, 2)
    covariance_m2: NDArray[np.float64] | None = None  #: (T, 2, 2) of the position
    clock_m: NDArray[np.float64] | None = None  #: (T,) the terminal's clock offset, as a length
    #: What the method took from the data, by names that carry units, such as "sigma_s_m".
    learned: Mapping[str, float] = field(default_factory=dict)
