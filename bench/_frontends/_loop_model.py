"""The receiver's loop without samples: gates and fingers are drawn from their moments.

The recursion, the lock detector and the leaps are those of the real loop. So its lock offset, its
jitter, the jitter's memory and the way that it smears the fingers need no formula of their own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...phy._jit import fast_kernel, inline, kernel
from ...phy._lock import detect_lock, leap
from ...phy._tracking import GATE_SMOOTHING, WINDOW_LEAD_CHIPS
from ._correlator_moments import FIELD_STEPS, FIRST_CHIP, FIRST_LOCK_CHIP, LOCK_STEPS, MEAN_STEPS

_Table = NDArray[np.float32]
_Array = NDArray[np.float64]
_PROMPT = 2  # after the early and late gates
_MOST_SKEWED = 1.2  # variance over squared mean, beyond which the cube below loses its moments
_PROFILE_EPOCHS = 3  # The profile is read only as a mean, so one draw serves this many epochs.


class Loop(NamedTuple):
    """The receiver that is imitated."""

    points_chips: _Array  #: (P,) the gates and fingers, after the lock point
    noise_shape: _Array  #: (P, P) the covariance of their powers in noise, over the floor²
    tap_correlation: float  #: of powers half a chip apart
    looks: int
    slope: float
    gain: float
    rate_gain: float
    search_epochs: int
    search_level: float  #: the least peak over the floor that a search finds
    pinned: bool  #: whether the fingers stay at the centres of the thesis's boxes


@inline
def _skewed(mean: float, variance: float, deviation: float) -> float:
    """A power with this mean and variance, from a Gaussian `deviation` of that variance.

    The cube of Wilson and Hilferty gives it a gamma law. Where paths are rare it is log-normal.
    """
    if not (mean > 0.0 and variance > 0.0):
        return mean
    inverse = 1.0 / mean
    ratio, swing = variance * inverse * inverse, deviation * inverse
    if ratio > _MOST_SKEWED:
        spread = math.log1p(ratio)
        return mean * math.exp(swing * math.sqrt(spread / ratio) - 0.5 * spread)
    root = max(1.0 - ratio * (1 / 9) + swing * (1 / 3), 0.0)
    return mean * root * root * root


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
def _peak(profiles: _Table, node: int, field: _Table) -> tuple[float, float]:
    """The delay and power of the strongest of the taps half a chip apart."""
    best, most = 0.0, 0.0
    for tap in range(2 * (field.size // FIELD_STEPS + FIRST_CHIP)):
        power, _ = _local_power(profiles, node, field, 0.5 * tap)
        if power > most:
            best, most = 0.5 * tap, power
    return best, most


@inline
def _draw_profile(
    rng: np.random.Generator,
    profiles: _Table,
    now: tuple[int, float, float, float],
    field: _Table,
    loop: Loop,
    profile: _Table,
) -> None:
    """The powers of the window's taps, each a mean over `_PROFILE_EPOCHS`."""
    node, first_delay, pilot, floor = now
    keep, fresh = loop.tap_correlation, math.sqrt(1.0 - loop.tap_correlation**2)
    normal = rng.standard_normal()
    for tap in range(profile.size):
        delay = first_delay + 0.5 * tap
        power, scale = _local_power(profiles, node, field, delay)
        mean = pilot * power + floor
        variance = floor * (2.0 * mean - floor) / loop.looks
        if scale:
            fine = int((delay - FIRST_CHIP) * MEAN_STEPS + 0.5)
            variance += (pilot * scale) ** 2 * profiles[node, fine, 2]
        variance *= 1.0 / _PROFILE_EPOCHS
        normal = keep * normal + fresh * rng.standard_normal()
        profile[tap] = _skewed(mean, variance, normal * math.sqrt(variance))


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
def _correlate(covariance: _Array, values: _Array) -> None:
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


@inline
def _draw_points(
    rng: np.random.Generator,
    tables: tuple,
    now: tuple[int, float, float, float],
    field: _Table,
    loop: Loop,
    scratch: _Array,
    powers: _Array,
) -> None:
    """One epoch's powers at the gates and fingers."""
    profiles, fast = tables
    node, lock, pilot, floor = now
    size = powers.size
    means, scales, variances = size, size + 1, size + 2  # the rows after the covariance
    place = (lock - FIRST_LOCK_CHIP) * LOCK_STEPS
    inside = 0.0 <= place < fast.shape[1] - 1.0
    u = int(place) if inside else 0
    near, far = (u + 1.0 - place, place - u) if inside else (0.0, 0.0)
    for a in range(size):
        power, scale = _local_power(profiles, node, field, lock + loop.points_chips[a])
        scratch[means, a], scratch[scales, a] = pilot * power + floor, pilot * scale
        for b in range(a + 1):
            fading = near * fast[node, u, a, b, 0] + far * fast[node, u + 1, a, b, 0]
            beat = near * fast[node, u, a, b, 1] + far * fast[node, u + 1, a, b, 1]
            noise = floor * (pilot * beat + floor * loop.noise_shape[a, b])
            scratch[a, b] = scratch[scales, a] * scratch[scales, b] * fading + noise
        scratch[variances, a], powers[a] = scratch[a, a], rng.standard_normal()
    _correlate(scratch, powers)
    for a in range(size):
        powers[a] = _skewed(scratch[means, a], scratch[variances, a], powers[a])


@kernel
def follow(
    rng: np.random.Generator,
    link: tuple,
    tables: tuple,
    loop: Loop,
    memory: tuple,
    out: tuple,
) -> None:
    """Where one link is in lock, fill in its lock points (T,), finger powers (T, M), first taps
    (T,) and profiles (T, L).

    Each epoch has a row of the `tables`, a state, a first arrival, a pilot power and a floor.
    `memory` is the state of an idle `PilotLoop`, and its smoothed profile.
    """
    nodes, nlos, arrival_chips, pilots, floors = link
    profiles, fast, roots, holds = tables
    states, smoothed = memory
    lock_chips, fingers, first_taps, taps = out
    state, size = states[0], loop.points_chips.size
    parts = np.zeros((holds.size, roots.shape[3]), np.float32)
    field, profile = np.zeros(roots.shape[3], np.float32), np.zeros(smoothed.size, np.float32)
    due, powers, scratch = np.zeros(holds.size), np.zeros(size), np.zeros((size + 3, size))
    started, drawn = False, 0
    for k in range(nodes.size):
        node, arrival, pilot, floor = nodes[k], arrival_chips[k], pilots[k], floors[k]
        changed = k == 0 or nlos[k] != nlos[k - 1]
        for part in range(holds.size):
            if changed or k >= due[part]:
                due[part] = k + holds[part] * rng.random() if changed else due[part] + holds[part]
                _redraw(rng, roots, node, part, parts, field)
        if not state["locked"] and k % loop.search_epochs == 0:
            peak, peak_power = _peak(profiles, node, field)
            if pilot * peak_power > loop.search_level * floor:
                state["phase"], state["gate_power"], state["lock_level"] = arrival + peak, 0.0, 1.0
                started = True
        if not started:
            continue
        lock = 0.5 if loop.pinned else state["phase"] - arrival
        _draw_points(
            rng, (profiles, fast), (node, lock, pilot, floor), field, loop, scratch, powers
        )
        detect_lock(state, powers[_PROMPT] / floor, loop.looks)
        window = math.floor(state["phase"]) - WINDOW_LEAD_CHIPS
        early, late = powers[0], powers[1]
        weight = GATE_SMOOTHING if state["gate_power"] else 1.0
        state["gate_power"] += weight * (early + late - state["gate_power"])
        if state["locked"]:
            lock_chips[k] = arrival + lock
            for finger in range(size - _PROMPT):
                fingers[k, finger] = powers[_PROMPT + finger]
            error = (late - early) / (loop.slope * max(state["gate_power"] - 2.0 * floor, floor))
            error = min(max(error, -1.0), 1.0)
            state["rate"] += loop.rate_gain * error
            state["phase"] += loop.gain * error
        state["phase"] += state["rate"]
        if changed or window != state["window"] or k >= drawn + _PROFILE_EPOCHS:
            now, drawn = (node, window - arrival, pilot, floor), k
            _draw_profile(rng, profiles, now, field, loop, profile)
        if state["locked"]:
            first_taps[k] = window
            for tap in range(profile.size):
                taps[k, tap] = profile[tap]
        leap(state, smoothed, profile, window, floor, loop.looks)
