"""The claims of section 4.5.2 of the thesis, each tested on a sweep's figures."""

from collections.abc import Sequence

from .._report._page import Table
from ._results import CellResult

CASE_KEYS = ("nlos.half_distance_m", "nlos.mean_length_m")
ROUTE, NOISE = "route.path", "ranging.sigma0_m"


def claim_table(cells: Sequence[CellResult]) -> Table | None:
    return None
