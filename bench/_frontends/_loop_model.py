"""The receiver's loop without samples: gates and fingers are drawn from their moments.

The recursion is that of the real loop, so its lock offset, its jitter, the jitter's memory and
the way that it smears the fingers all follow, and need no formula of their own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...phy._jit import fast_kernel, inline, kernel
from ._correlator_moments import FIELD_STEPS, FIRST_CHIP, FIRST_LOCK_CHIP, LOCK_STEPS, MEAN_STEPS

#: The constants of the loop that is imitated.
LOOP = np.dtype(
    [
        ("slope", "f8"),
        ("gain", "f8"),
        ("rate_gain", "f8"),
        ("gate_smoothing", "f8"),
        ("lock_smoothing", "f8"),
        ("lock_on", "f8"),  # levels of the prompt over the floor
        ("lock_off", "f8"),
        ("lock_ceiling", "f8"),
        ("leap_smoothing", "f8"),
        ("leap_ratio", "f8"),
        ("leap_level", "f8"),
        ("earliest_leap", "f8"),  # chips from the lock point
        ("latest_leap", "f8"),
        ("search_epochs", "i8"),
        ("search_level", "f8"),  # the peak over the floor that a search finds
        ("pinned", "?"),  # whether the fingers stay at the centres of the thesis's boxes
    ]
)
_MOST_SKEWED = 3.0  # variance over squared mean, beyond which the cube below loses its mean
_PEAK_EPOCHS = 4  # The profile's peak is looked for this often.
_Table = NDArray[np.float32]


@inline
def _skewed(mean: float, variance: float, deviation: float) -> float:
    """A power with this mean and variance, from a Gaussian `deviation` of that variance.

    The cube of Wilson and Hilferty gives it a gamma law, so that it is never negative.
    """
    if not (mean > 0.0 and variance > 0.0):
        return mean
    ratio, swing = variance / mean**2, deviation / mean
    if ratio > _MOST_SKEWED:
        ratio, swing = _MOST_SKEWED, swing * math.sqrt(_MOST_SKEWED / ratio)
    return mean * max(1.0 - ratio * (1 / 9) + swing * (1 / 3), 0.0) ** 3


@inline
def _local_power(profiles: _Table, node: int, field: _Table, delay: float) -> tuple[float, float]:
    """The mean power that today's scatterers give at a delay, and the scale of its fading."""
    place = (delay - FIRST_CHIP) * FIELD_STEPS
    if not 1.0 <= place < field.size - 2.0:
        return 0.0, 0.0
    fine = (delay - FIRST_CHIP) * MEAN_STEPS
    j = int(fine)
    mean = profiles[node, j, 0] + (fine - j) * (profiles[node, j + 1, 0] - profiles[node, j, 0])
    variance = profiles[node, j, 1]
    if not variance > 0.0:
        return mean, 1.0
    k = int(place)
    x, a, b, c, d = place - k, field[k - 1], field[k], field[k + 1], field[k + 2]
    cubic = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    power = _skewed(mean, variance, cubic)
    return power, power / math.sqrt(mean**2 + variance)


@kernel
def _peak(profiles: _Table, node: int, field: _Table) -> float:
    """The delay of the strongest of the taps half a chip apart."""
    best, most = 0.0, 0.0
    for tap in range(-1, 2 * (field.size // FIELD_STEPS + FIRST_CHIP)):
        power, _ = _local_power(profiles, node, field, 0.5 * tap)
        if power > most:
            best, most = 0.5 * tap, power
    return best


@fast_kernel
def _redraw(
    rng: np.random.Generator, roots: _Table, node: int, part: int, parts: _Table, field: _Table
) -> None:
    """Renew one of the slow fields, and their sum."""
    for point in range(field.size):
        parts[part, point] = 0.0
    for row in range(field.size):
        normal = np.float32(rng.standard_normal())
        for point in range(field.size):
            parts[part, point] += normal * roots[node, part, row, point]
    for point in range(field.size):
        field[point] = 0.0
        for other in range(len(parts)):
            field[point] += parts[other, point]


@inline
def _correlate(covariance: NDArray[np.float64], values: NDArray[np.float64]) -> None:
    """Give unit normals this covariance. Its lower triangle becomes its Cholesky factor."""
    for a in range(values.size):
        least = 1e-5 * covariance[a, a]
        for b in range(a + 1):
            rest = covariance[a, b]
            for c in range(b):
                rest -= covariance[a, c] * covariance[b, c]
            if b == a:
                covariance[a, a] = math.sqrt(rest) if rest > max(least, 0.0) else 0.0
            else:
                covariance[a, b] = rest / covariance[b, b] if covariance[b, b] > 0.0 else 0.0
    for a in range(values.size - 1, -1, -1):
        total = 0.0
        for b in range(a + 1):
            total += covariance[a, b] * values[b]
        values[a] = total


@kernel
def follow(
    rng: np.random.Generator,
    link: tuple,
    tables: tuple,
    receiver: tuple,
    window_epochs: int,
    lock_chips: NDArray[np.float64],
    mean_powers: NDArray[np.float64],
) -> None:
    """Fill one link's lock points (T,) and γ (K, M). Both come filled with NaN.

    Each epoch has a row of the `tables`, a state, a first arrival, a pilot power and a floor.
    """
    nodes, nlos, arrival_chips, pilot, floors = link
    profiles, fast, roots, holds = tables
    loops, points, noise_shape = receiver
    loop, size = loops[0], points.size
    parts = np.zeros((holds.size, roots.shape[3]), np.float32)
    field = np.zeros(roots.shape[3], np.float32)
    due, sums = np.zeros(holds.size), np.zeros((3, size))
    means, scales, swings = np.zeros(size), np.zeros(size), np.zeros(size)
    covariance = np.zeros((size, size))
    phase = rate = gate_power = lock_level = peak = own_level = peak_level = 0.0
    started = locked = False
    counted = 0
    for k in range(nodes.size):
        node, floor = nodes[k], floors[k]
        changed = k == 0 or nlos[k] != nlos[k - 1]
        for part in range(holds.size):
            if changed or k >= due[part]:
                due[part] = k + holds[part] * rng.random() if changed else due[part] + holds[part]
                _redraw(rng, roots, node, part, parts, field)
        if changed or k % _PEAK_EPOCHS == 0:
            peak = _peak(profiles, node, field)
        peak_power = pilot[k] * _local_power(profiles, node, field, peak)[0]
        if (
            not locked
            and k % loop["search_epochs"] == 0
            and peak_power > loop["search_level"] * floor
        ):
            phase, rate, gate_power, lock_level = arrival_chips[k] + peak, 0.0, 0.0, 1.0
            started = True
        lock = 0.5 if loop["pinned"] else phase - arrival_chips[k]

        place = (lock - FIRST_LOCK_CHIP) * LOCK_STEPS
        inside = 0.0 <= place < fast.shape[1] - 1.0
        u, beyond = (int(place), place - int(place)) if inside else (0, 0.0)
        for a in range(size):
            power, scale = _local_power(profiles, node, field, lock + points[a])
            means[a], scales[a] = pilot[k] * power + floor, pilot[k] * scale
            for b in range(a + 1):
                value = floor**2 * noise_shape[a, b]
                for row in range(2 * inside):
                    fading, beat = fast[node, u + row, a, b, 0], fast[node, u + row, a, b, 1]
                    both = scales[a] * scales[b] * fading + pilot[k] * floor * beat
                    value += (beyond if row else 1.0 - beyond) * both
                covariance[a, b] = value
            swings[a] = rng.standard_normal()

        locked = loop["pinned"] or (
            started and lock_level > (loop["lock_off"] if locked else loop["lock_on"])
        )
        if locked:
            counted += 1
            lock_chips[k] = arrival_chips[k] + lock
            for a in range(2, size):
                sums[0, a] += means[a]
                sums[1, a] += covariance[a, a]
        prompt_variance = covariance[2, 2]
        _correlate(covariance, swings)
        prompt = _skewed(means[2], prompt_variance, swings[2])
        lock_level += loop["lock_smoothing"] * (
            min(prompt / floor, loop["lock_ceiling"]) - lock_level
        )

        early, late = means[0] + swings[0], means[1] + swings[1]
        if gate_power:
            gate_power += loop["gate_smoothing"] * (early + late - gate_power)
        else:
            gate_power = means[0] + means[1]
        if locked:
            error = (late - early) / (loop["slope"] * max(gate_power - 2.0 * floor, floor))
            error = min(max(error, -1.0), 1.0)
            rate += loop["rate_gain"] * error
            phase += loop["gain"] * error
            for a in range(2, size):
                sums[2, a] += swings[a]
        phase += rate

        if changed:
            peak_level = 0.0
        own = max(means[2], 0.5 * (means[2] + max(means[0], means[1]))) - floor
        own_level += loop["leap_smoothing"] * (own - own_level)
        peak_level += loop["leap_smoothing"] * (peak_power - peak_level)
        needed = max(loop["leap_ratio"] * own_level, loop["leap_level"] * floor)
        near = loop["earliest_leap"] <= peak - lock <= loop["latest_leap"]
        if started and near and peak_level > needed:
            phase, gate_power, own_level = arrival_chips[k] + peak, 0.0, peak_level

        if (k + 1) % window_epochs == 0:
            for a in range(2, size):
                if 2 * counted >= window_epochs:
                    total = _skewed(sums[0, a], sums[1, a], sums[2, a])
                    mean_powers[k // window_epochs, a - 2] = total / counted
                sums[0, a] = sums[1, a] = sums[2, a] = 0.0
            counted = 0
