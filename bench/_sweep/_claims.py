"""The claims of section 4.5.2 of the thesis, each tested on a sweep's figures."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._report._page import Table
from ._results import CellResult

CASE_KEYS = ("nlos.half_distance_m", "nlos.mean_length_m")
ROUTE, NOISE = "route.path", "ranging.sigma0_m"
_CASES = ((50, 200), (150, 200), (100, 100), (100, 200), (100, 300))
#: Indices of the cases: d₀.₅ is 50 or 150, or L̄ is 100. These three have a detected state too.
_ROUGH, _SMOOTH, _SHORT = 0, 1, 2
_HALF_DISTANCES, _LENGTHS, _NOT_SHORT = [0, 3, 1], [2, 3, 4], [0, 1, 3, 4]
_METHODS = ("none", "onoff-ideal", "nemps-ideal", "onoff", "nemps")
#: A variation within this share counts as none, and a figure within this share as the thesis's.
_FLAT, _NEAR = 0.10, 0.20
RULES = (
    "A variation of up to 10 % counts as none. A figure within 20 % of the thesis's counts as "
    "the same. Yes means that a claim holds in at least 90 % of its cells, and partly in at least "
    "half. Verdicts are on the point estimates, so with few runs they are unsteady."
)
_Array = NDArray[np.float64]
#: The thesis's claim, our figure, and where it holds.
_Claim = tuple[str, str, ArrayLike]


def claim_table(cells: Sequence[CellResult]) -> Table | None:
    """None unless `cells` have the thesis's whole grid and its five methods."""
    by_point = {tuple(cell.settings[k] for k in (*CASE_KEYS, ROUTE, NOISE)): cell for cell in cells}
    grid = itertools.product(_CASES, ("straight", "turns"), (25, 50, 75, 100))
    points = [(*case, route, noise) for case, route, noise in grid]
    if not (by_point.keys() >= set(points) and cells[0].methods.keys() >= set(_METHODS)):
        return None
    # Method, case, route, σ₀.
    mean, deviation = (
        np.reshape([[by_point[p].methods[m][key] for p in points] for m in _METHODS], (5, 5, 2, 4))
        for key in ("mean_error_m", "std_error_m")
    )
    claims = itertools.chain(
        _means(*mean[:3]), _deviations(*deviation[:3]), _detection(mean[3:] - mean[1:3])
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [[claim, ours, _verdict(holds)] for claim, ours, holds in claims]
    return Table(["The thesis says", "We find", "Reproduces"], rows, labels=3)


def _means(none: _Array, onoff: _Array, nemps: _Array) -> Iterator[_Claim]:
    for name, error in (("NEMPS", nemps), ("OnOff", onoff)):
        yield (
            f"{name} takes at least 100 m off the mean error in most cells",
            f"{_span(none - error)} m; at least 100 m in {_count(none - error >= 100)}",
            np.mean(none - error >= 100) > 0.5,
        )
    yield "NEMPS's mean error is 65 to 70 m", f"{_span(nemps)} m", _near(nemps, 65, 70)
    for name, spread in (
        ("σ₀", _spread(nemps, 2)),
        ("d₀.₅", _spread(nemps[_HALF_DISTANCES], 0)),
        ("L̄", _spread(nemps[_LENGTHS], 0)),
        ("the route", _spread(nemps, 1)),
    ):
        yield f"It hardly varies with {name}", f"by {_span(100 * spread)} %", spread <= _FLAT
    gain = nemps[_ROUGH] - nemps[_SMOOTH]
    yield "It is 5 m less at d₀.₅ = 150 m than at 50 m", f"{_span(gain)} m less", _near(gain, 5)
    for name, cases, axis in (("L̄", _LENGTHS, 0), ("the route", slice(None), 1)):
        spread = _spread(onoff[cases], axis)
        yield (
            f"OnOff varies more than NEMPS with {name}",
            f"by {_span(100 * spread)} %",
            spread > _spread(nemps[cases], axis),
        )
    lead = onoff - nemps
    yield "NEMPS beats OnOff at L̄ = 200 and 300 m", *_positive(lead[_NOT_SHORT], "by")
    yield "OnOff beats NEMPS at L̄ = 100 m", *_positive(-lead[_SHORT], "by")
    spread = _spread(onoff[_NOT_SHORT], 2)
    yield "OnOff varies with σ₀ at L̄ = 200 and 300 m", f"by {_span(100 * spread)} %", spread > _FLAT
    spread = _spread(onoff[_SHORT], 1)
    yield "It does not at L̄ = 100 m", f"by {_span(100 * spread)} %", spread <= _FLAT
    best = onoff.argmin(axis=2)
    yield (
        "OnOff is best at σ₀ = 75 m",
        f"at 75 m in {_count(best == 2, 'curves')}, at 100 m in {np.sum(best == 3)}",
        best == 2,
    )


def _deviations(none: _Array, onoff: _Array, nemps: _Array) -> Iterator[_Claim]:
    yield "NEMPS's deviation over runs is about 13 m", f"{_span(nemps)} m", _near(nemps, 13)
    spread = _spread(nemps, (0, 2))
    yield "It hardly varies with d₀.₅, L̄ or σ₀", f"by {_span(100 * spread)} %", spread <= _FLAT
    higher = np.array([error[:, 0] > error[:, 1] for error in (none, onoff, nemps)])
    yield "Each method's deviation is greater on route 1", f"in {_count(higher)}", higher
    ratio = onoff / nemps
    yield "OnOff's deviation is far above NEMPS's", f"{_span(ratio, 1)} times", ratio > 2
    ratio = onoff / none
    yield "It is close to that with no mitigation", f"{_span(ratio, 2)} times", _near(ratio, 1)


def _detection(costs: _Array) -> Iterator[_Claim]:
    """What the detector adds to the mean error, on route 1 in the cases of figures 4.18 to 4.23."""
    both = costs[:, : _SHORT + 1, 0]
    onoff, nemps = both
    yield "Detecting the state raises the mean error", *_positive(both, "by")
    for name, cost, least, most in (("NEMPS", nemps, 10, 105), ("OnOff", onoff, 30, 220)):
        yield (
            f"It costs {name} from {least} to {most} m",
            f"{_span(cost)} m",
            [_near(cost.min(), least), _near(cost.max(), most)],
        )
    low, high = both[..., :2], both[..., 2:]
    yield (
        "It costs far more at σ₀ = 75 and 100 m than at 25 and 50 m",
        f"NEMPS {_span(high[1])} against {_span(low[1])} m; "
        f"OnOff {_span(high[0])} against {_span(low[0])} m",
        high.mean(axis=-1) > 2 * low.mean(axis=-1),
    )
    saved = both[:, _ROUGH] - both[:, _SMOOTH]
    yield "It costs less at d₀.₅ = 150 m than at 50 m", *_positive(saved, "less by")
    yield "It costs NEMPS less than OnOff", *_positive(onoff - nemps, "less by")


def _positive(margin_m: _Array, word: str) -> tuple[str, ArrayLike]:
    return f"in {_count(margin_m > 0)}, {word} {_span(margin_m)} m", margin_m > 0


def _spread(values: _Array, axis: int | tuple[int, ...]) -> _Array:
    return values.max(axis=axis) / values.min(axis=axis) - 1.0


def _near(values: _Array, low: float, high: float | None = None) -> NDArray[np.bool_]:
    return (values >= (1.0 - _NEAR) * low) & (values <= (1.0 + _NEAR) * (high or low))


def _span(values: _Array, digits: int = 0) -> str:
    ends = (f"{end:z.{digits}f}".replace("-", "−") for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _count(holds: NDArray[np.bool_], things: str = "cells") -> str:
    return f"{holds.sum()} of {holds.size} {things}"


def _verdict(holds: ArrayLike) -> str:
    share = np.mean(np.asarray(holds))
    return "yes" if share >= 0.9 else "partly" if share >= 0.5 else "no"
