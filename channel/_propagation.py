"""From a cell's chips to received samples, through the pulse and the paths.

Pulse and paths fold into one filter, driven at chip rate, with four output phases. Delays are
held for an epoch, and taps for a `hold` within it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..phy._constants import (
    CHIP_M,
    CHIP_RATE_HZ,
    EPOCH_STEP_CHIPS,
    SAMPLES_PER_CHIP,
    WALSH_CHIPS,
)
from ..phy._jit import inline, kernel
from ..phy._planes import Planes
from ..phy._pulse import TABLE_STEPS, Pulse
from ..phy._random import phasor
from ..phy._simd import LANES, add_product, load, load_one, store, subtract_product, zeros
from ..phy._transmitter import Cell
from ._paths import Paths

_SHORTEST_HOLD_CHIPS = 16
_SAMPLE_M = CHIP_M / SAMPLES_PER_CHIP


def hold_chips_for(error_db: float, doppler_hz: float) -> int:
    """The longest hold, from 16 to 256 chips, whose error is within `error_db` of the signal.

    Holding the taps for T errs by (2π·f·T)²/24 for scatter from all sides with greatest Doppler f.
    """
    hold = EPOCH_STEP_CHIPS
    while hold > _SHORTEST_HOLD_CHIPS and (
        (2.0 * math.pi * doppler_hz * hold / CHIP_RATE_HZ) ** 2 / 24.0 > 10.0 ** (error_db / 10.0)
    ):
        hold //= 2
    return hold


def add_link(
    planes: Planes, first_chip: int, cell: Cell, paths: Paths, pulse: Pulse, hold_chips: int
) -> None:
    """Add a cell's signal to `planes`, which hold the epochs of `paths` from `first_chip` on."""
    lags = lag_spans(paths, pulse)
    used = lags[paths.count > 0]
    if used.size:
        first_symbol = int(first_chip - used[:, 1].max()) // WALSH_CHIPS
        last_symbol = int(first_chip + planes.shape[2] - used[:, 0].min()) // WALSH_CHIPS
        chips = cell._chip_planes(first_symbol, last_symbol - first_symbol + 1)
        now = first_chip - WALSH_CHIPS * first_symbol
        filter_chips(planes, chips, now, paths, lags, pulse, hold_chips)


def lag_spans(paths: Paths, pulse: Pulse) -> NDArray[np.int64]:
    """The first chip lag of each epoch's filter, and the one after its last, shape (E, 2)."""
    return _lag_spans(paths.count, paths.delay_m, pulse.lead_samples, pulse.table.shape[1])


def filter_chips(
    planes: Planes,
    chips: Planes,
    now: int,
    paths: Paths,
    lags: NDArray[np.int64],
    pulse: Pulse,
    hold_chips: int,
) -> None:
    """The channel kernel alone. `chips[:, now]` is sent at the first instant of `planes`."""
    epoch_chips, rest = divmod(planes.shape[2], paths.count.size)
    if rest or epoch_chips % hold_chips or hold_chips % _SHORTEST_HOLD_CHIPS:
        raise ValueError("the planes must be whole epochs, of whole holds of 16·n chips")
    rays = (paths.count, paths.delay_m, paths.gain, paths.doppler_hz)
    _filter_epochs(planes, chips, now, rays, lags, pulse.table, pulse.lead_samples, hold_chips)


@inline
def _place(delay_m: float, lead_samples: float) -> tuple[int, int]:
    """The first sample that a path's pulse reaches, and its row of the pulse's table."""
    start = delay_m * (1.0 / _SAMPLE_M) - lead_samples
    before = math.floor(start)
    return before + 1, int((start - before) * TABLE_STEPS + 0.5)


@kernel
def _lag_spans(
    count: NDArray[np.int64], delay_m: NDArray[np.float64], lead_samples: float, length: int
) -> NDArray[np.int64]:
    lags = np.empty((count.size, 2), np.int64)
    for epoch in range(count.size):
        least = most = delay_m[epoch, 0]
        for path in range(count[epoch]):
            least, most = min(least, delay_m[epoch, path]), max(most, delay_m[epoch, path])
        lags[epoch, 0] = _place(least, lead_samples)[0] // SAMPLES_PER_CHIP
        lags[epoch, 1] = (_place(most, lead_samples)[0] + length - 1) // SAMPLES_PER_CHIP + 1
    return lags


@kernel
def _filter_epochs(
    planes: Planes,
    chips: Planes,
    now: int,
    rays: tuple,
    lags: NDArray[np.int64],
    table: Planes,
    lead_samples: float,
    hold: int,
) -> None:
    count, delay_m, gain, doppler_hz = rays
    epoch_chips = planes.shape[2] // count.size
    for epoch in range(count.size):
        paths, first_lag, length = count[epoch], lags[epoch, 0], lags[epoch, 1] - lags[epoch, 0]
        if paths == 0:
            continue
        width = -(-SAMPLES_PER_CHIP * length // (2 * LANES)) * 2 * LANES
        shapes = np.zeros((paths, width), np.float32)
        turning = np.empty((4, paths), np.float32)  # each path's gain, then its turn in a hold
        taps = np.empty((2, width), np.float32)
        for path in range(paths):
            first, row = _place(delay_m[epoch, path], lead_samples)
            shape, pulse = shapes[path, first - SAMPLES_PER_CHIP * first_lag :], table[row]
            for k in range(pulse.size):
                shape[k] = pulse[k]
            turns = doppler_hz[epoch, path] / CHIP_RATE_HZ
            start = gain[epoch, path] * phasor(0.5 * turns * (hold - epoch_chips))
            step = phasor(turns * hold)
            turning[0, path], turning[1, path] = start.real, start.imag
            turning[2, path], turning[3, path] = step.real, step.imag
        for chip in range(epoch * epoch_chips, (epoch + 1) * epoch_chips, hold):
            _sum_paths(shapes, turning, taps)
            _filter_hold(planes, chip, hold, chips, now - first_lag, taps, length)
            for path in range(paths):
                real, imag = turning[0, path], turning[1, path]
                turning[0, path] = real * turning[2, path] - imag * turning[3, path]
                turning[1, path] = real * turning[3, path] + imag * turning[2, path]


@inline
def _sum_paths(shapes: Planes, gains: Planes, taps: Planes) -> None:
    paths, width = shapes.shape
    for column in range(0, width, 2 * LANES):
        re0 = im0 = re1 = im1 = zeros()
        for path in range(paths):
            real, imag = load_one(gains, path), load_one(gains, paths + path)
            at = path * width + column
            first, second = load(shapes, at), load(shapes, at + LANES)
            re0, im0 = add_product(re0, first, real), add_product(im0, first, imag)
            re1, im1 = add_product(re1, second, real), add_product(im1, second, imag)
        store(taps, column, re0)
        store(taps, column + LANES, re1)
        store(taps, width + column, im0)
        store(taps, width + column + LANES, im1)


@inline
def _add_tap(total: tuple, chip: tuple, taps: Planes, index: int) -> tuple:
    """A complex total, plus a vector of chips times one tap."""
    real, imag = load_one(taps, index), load_one(taps, taps.shape[1] + index)
    return (
        subtract_product(add_product(total[0], chip[0], real), chip[1], imag),
        add_product(add_product(total[1], chip[0], imag), chip[1], real),
    )


@inline
def _filter_hold(
    planes: Planes, first: int, hold: int, chips: Planes, shift: int, taps: Planes, length: int
) -> None:
    """The four phases stay in eight registers through all the taps."""
    size, sent = planes.shape[2], chips.shape[1]
    for n in range(first, first + hold, LANES):
        p0 = (load(planes, n), load(planes, n + 4 * size))
        p1 = (load(planes, n + size), load(planes, n + 5 * size))
        p2 = (load(planes, n + 2 * size), load(planes, n + 6 * size))
        p3 = (load(planes, n + 3 * size), load(planes, n + 7 * size))
        for lag in range(length):
            chip = (load(chips, n + shift - lag), load(chips, sent + n + shift - lag))
            p0 = _add_tap(p0, chip, taps, 4 * lag)
            p1 = _add_tap(p1, chip, taps, 4 * lag + 1)
            p2 = _add_tap(p2, chip, taps, 4 * lag + 2)
            p3 = _add_tap(p3, chip, taps, 4 * lag + 3)
        for phase, total in enumerate((p0, p1, p2, p3)):
            store(planes, n + phase * size, total[0])
            store(planes, n + (4 + phase) * size, total[1])
