"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def given(kind: Any, axes: int, layout: str = "C") -> Any:
    """The type of an array of this `kind`, `axes` and `layout` that a kernel only reads."""
    return numba.types.Array(kind, axes, layout, readonly=True)


def compiled(*arguments: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function for the types of its `arguments` now, or load it from the cache. It lets other threads run.

    The cache lies beside the source, or in the user's own cache folder where that is read-only.
    """
    return numba.njit(arguments, cache=True, nogil=True, error_model="numpy")


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `function` a part of the kernels of its own file."""
    return numba.njit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
