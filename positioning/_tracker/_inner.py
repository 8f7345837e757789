"""A decorator for the parts of the tracker's kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def inner(function: _Function) -> _Function:
    """For a function that only kernels call, and that allocates nothing.

    It gets no wrapper for Python and counts no references, so it compiles and runs faster.
    """
    return cast(_Function, numba.njit(function, **_OPTIONS))
