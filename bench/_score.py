"""Scoring tracks against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..positioning._track import Track

#: The squared Mahalanobis radius of a 95 % ellipse.
ELLIPSE_95 = -2.0 * float(np.log(0.05))
# Errors are pooled in bins 0.2 % wide from 1 mm to 10 000 km, so memory stays flat over runs.
_LEAST_M, _BINS_PER_E, _BINS = 1e-3, 500, 11_514


def position_errors_m(track: Track, true_position_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distance from the truth at each time, NaN where there is no fix."""
    miss = track.position_m - true_position_m
    return np.sqrt(miss[:, 0] ** 2 + miss[:, 1] ** 2)


@dataclass(frozen=True, eq=False)
class Score:
    """One method's errors over one run or several. Figures are NaN where it gave no fix."""

    run_means_m: tuple[float, ...]  #: the mean location error (4-55) of each run
    times: int
    histogram: NDArray[np.int64]
    in_ellipse: float  #: how many fixes had the truth in their 95 % ellipse; NaN without one

    @classmethod
    def of(cls, track: Track, true_position_m: NDArray[np.float64]) -> "Score":
        """The score of one run."""
        errors = position_errors_m(track, true_position_m)
        fixed = errors[np.isfinite(errors)]
        bins = np.log(np.maximum(fixed / _LEAST_M, 1.0)) * _BINS_PER_E
        histogram = np.bincount(np.minimum(bins.astype(np.int64), _BINS - 1), minlength=_BINS)
        inside = np.nan
        if track.covariance_m2 is not None:
            dx, dy = (track.position_m - true_position_m).T
            xx, xy, _, yy = track.covariance_m2.reshape(-1, 4).T
            radius = yy * dx**2 - 2.0 * xy * dx * dy + xx * dy**2
            inside = float(np.sum(radius <= ELLIPSE_95 * (xx * yy - xy**2)))
        return cls((float(fixed.mean()) if fixed.size else np.nan,), errors.size, histogram, inside)

    @classmethod
    def pooled(cls, scores: Sequence["Score"]) -> "Score":
        """The score of all these runs together."""
        return cls(
            tuple(mean for score in scores for mean in score.run_means_m),
            sum(score.times for score in scores),
            np.sum([score.histogram for score in scores], axis=0),
            sum(score.in_ellipse for score in scores),
        )

    def percentile_m(self, percent: float) -> float:
        """The error that this share of all fixes meets, to 0.1 %."""
        counts = np.cumsum(self.histogram)
        if not counts[-1]:
            return np.nan
        index = np.searchsorted(counts, max(percent / 100.0 * counts[-1], 1))
        return float(_LEAST_M * np.exp((index + 0.5) / _BINS_PER_E))

    def summary(self) -> dict[str, float]:
        """The figures of the result table. `std_error_m` is the deviation of the runs' means."""
        means = np.array([mean for mean in self.run_means_m if np.isfinite(mean)])
        fixes = int(self.histogram.sum())
        return {
            "mean_error_m": float(means.mean()) if means.size else np.nan,
            "std_error_m": float(means.std(ddof=min(1, means.size - 1))) if means.size else np.nan,
            "p67_m": self.percentile_m(67),
            "p95_m": self.percentile_m(95),
            "fix_share": fixes / self.times,
            "ellipse_share": self.in_ellipse / fixes if fixes else np.nan,
        }
