"""Simulated points with their intervals, over a closed form."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

Floats = NDArray[np.float64]
#: Values, and the low and high ends of their intervals, shape (3, points).
Estimates = Floats
#: The chance that all of a curve's intervals hold their true values.
CONFIDENCE = 0.99
TOLERANCE_DB = 0.5
_SHIFTS_DB = np.linspace(-3.0, 3.0, 601)


@dataclass(frozen=True, eq=False)
class Curve:
    """`gap` says how a distance from theory becomes dB: as the shift of the level `x` that would
    explain it, as a ratio of powers or of amplitudes, or as the difference of two levels."""

    name: str
    x: Floats
    estimates: Estimates
    theory: Callable[[Floats], Floats]
    gap: Literal["shift", "power", "amplitude", "difference"]
    beside: Mapping[str, Callable[[Floats], Floats]] = field(default_factory=dict)

    @property
    def gap_db(self) -> Floats:
        """Each point's distance from theory, or NaN where it has none in dB."""
        value, expected = self.estimates[0], self.theory(self.x)
        if self.gap == "difference":
            return value - expected
        if self.gap == "shift":
            return np.array([self._shift_db(x, y) for x, y in zip(self.x, value, strict=True)])
        ratio = np.where(value * expected > 0.0, value / expected, np.nan)
        return (10.0 if self.gap == "power" else 20.0) * np.log10(ratio)

    def _shift_db(self, x: float, value: float) -> float:
        """How much more signal the simulation needs for what theory gives."""
        curve = self.theory(x - _SHIFTS_DB)
        if not (0.0 < value < 1.0 and curve.min() < value < curve.max()):
            return np.nan
        return float(_SHIFTS_DB[np.abs(curve - value).argmin()])

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Where the interval holds the closed form."""
        expected = self.theory(self.x)
        return (self.estimates[1] <= expected) & (expected <= self.estimates[2])

    @property
    def agrees(self) -> bool:
        """Whether every point is within its interval or 0.5 dB."""
        return bool((self.inside | (np.abs(self.gap_db) <= TOLERANCE_DB)).all())

    def summary(self) -> dict[str, Any]:
        """The curve as plain values."""
        columns = dict(zip(("simulated", "low", "high"), self.estimates, strict=True))
        columns = {"x": self.x, **columns, "theory": self.theory(self.x), "gap_db": self.gap_db}
        columns |= {"inside": self.inside, **{k: f(self.x) for k, f in self.beside.items()}}
        points = [{key: columns[key][n].item() for key in columns} for n in range(self.x.size)]
        return {"name": self.name, "agrees": self.agrees, "points": points}


def _tail(points: int) -> float:
    return (1.0 - CONFIDENCE) / (2 * points)


def shares(hits: ArrayLike, trials: int) -> Estimates:
    """Of independent trials, with the exact interval of Clopper and Pearson."""
    count = np.asarray(hits)
    tail = _tail(count.size)
    low = stats.beta.ppf(tail, count, trials - count + 1)
    high = stats.beta.isf(tail, count + 1, trials - count)
    return np.array([count / trials, np.nan_to_num(low, nan=0.0), np.nan_to_num(high, nan=1.0)])


def means(batches: ArrayLike) -> Estimates:
    """Of independent batches, shape (points, batches), with Student's interval."""
    values = np.asarray(batches, float)
    points, count = values.shape
    reach = stats.t.isf(_tail(points), count - 1) * values.std(axis=1, ddof=1) / np.sqrt(count)
    return values.mean(axis=1) + np.outer([0.0, -1.0, 1.0], reach)


def rates(events: ArrayLike, trials: int) -> Estimates:
    """Of `events` (points, batches) in so many `trials` each, where events come in bursts.

    The interval is never narrower than for independent trials, which matters when few are seen.
    """
    counts = np.asarray(events)
    value, low, high = means(counts / trials)
    _, least, most = shares(counts.sum(axis=1), trials * counts.shape[1])
    return np.array([value, np.clip(low, 0.0, least), np.clip(high, most, 1.0)])


def scaled(count: int, effort: float, least: int = 8) -> int:
    """A number of trials at this effort."""
    return max(round(count * effort), least)
