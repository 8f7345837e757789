"""What the tracker assumes: the layout of its state, and the scales that it learns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: The state: position, velocity, the clock's offset and drift, ln σ_s, the direct ray's share of
#: the power in LOS, and from BIAS on one bias a link (δ in NLOS, a small offset in LOS).
X, Y, VX, VY, CLOCK, DRIFT, LOG_SPREAD, DIRECT, BIAS = range(9)
#: What comes with the ranges: nothing, boxes of one chip, fingers from the lock point, a profile.
RANGES, BOXES, FINGERS, PROFILE = range(4)
LOS, NLOS = range(2)
#: The mean length of a manoeuvre.
MANOEUVRE_S = 2.0


class Site(NamedTuple):
    """What is known before the first measurement. Positions are from the bases' centroid."""

    bases_m: NDArray[np.float64]  #: (B, 3), with the height above the terminal
    size_m: float  #: twice the bases' rms distance from their centroid
    synchronised: bool
    kind: int
    tap_step_m: float
    early_late_m: float
    pulse_power: NDArray[np.float64]  #: R² on the grid of `_shapes`
    survival: NDArray[np.float64]  #: the table of the geometric law


class Scales(NamedTuple):
    """The parameters of the model. Each is a first guess until the measurements say better."""

    los_noise: float  #: deviation of a range in LOS, over the one that its event states
    nlos_noise: float  #: the same in NLOS
    offset_m: float  #: deviation of a link's slow offset in LOS
    offset_s: float  #: its correlation time
    bias_m: float  #: typical δ
    bias_density: float  #: growth of δ's variance, m²/s
    switch_hz: float  #: rate at which a link changes its state
    spike_share: float  #: share of the ranges that are too long, each on its own
    spike_m: float  #: by how much
    speed_mps: float  #: deviation of the first velocity on each axis
    quiet_density: float  #: white acceleration between manoeuvres, m²/s³
    manoeuvre_density: float  #: white acceleration in a manoeuvre, m²/s³
    manoeuvre_hz: float  #: rate at which manoeuvres begin
    clock_density: float  #: growth of the drift's variance, m²/s³
    law: int  #: the code of the delay law
    log_spread: float  #: where the estimate of ln σ_s starts
    direct_share: float  #: where that of the direct ray's share starts


def first_scales(site: Site, law: int) -> Scales:
    """Guesses from the size of the site alone: people walk in rooms and drive between masts."""
    size_m = site.size_m
    speed_mps = 0.2 * size_m**0.55
    bias_m = 0.1 * size_m if site.kind == RANGES else 270.0
    switch_hz = speed_mps / (0.1 * size_m)
    return Scales(
        los_noise=1.0,
        nlos_noise=1.0,
        offset_m={RANGES: 0.005 * size_m, BOXES: 0.01}.get(site.kind, 3.0),
        offset_s=2.0 / switch_hz,
        bias_m=bias_m,
        bias_density=0.15 * bias_m**2 * switch_hz,
        switch_hz=switch_hz,
        spike_share=0.02 if site.kind == RANGES else 0.002,
        spike_m=0.5 * bias_m,
        speed_mps=speed_mps,
        quiet_density=speed_mps**2 * (3e-3 if site.kind == RANGES else 1e-4),
        manoeuvre_density=0.3 * speed_mps**2,
        manoeuvre_hz=0.02,
        clock_density=0.01,
        law=law,
        log_spread=math.log(250.0),
        direct_share=0.2,
    )
