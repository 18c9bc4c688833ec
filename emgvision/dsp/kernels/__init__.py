"""Loops that Numba compiles, where it is installed. Each has a reference in NumPy or SciPy, which runs otherwise.

Numba renews its cache only when a kernel's own file changes. So kernels get other modules' constants as arguments.
"""

import gc
import importlib
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, get_args

log = logging.getLogger(__name__)

LANES = 8  # channels that are filtered side by side
PANEL = 2 * LANES  # channels of a network that are worked out side by side
PRODUCT, DEPTHWISE, ADD, JOIN = range(4)  # the kinds of layer that `run_layers` knows
Name = Literal[
    "filter_bank",
    "draw_stack",
    "run_layers",
    "decode_head",
    "soft_nms",
    "add_votes",
    "lstm_states",
    "dead_band",
    "moving_average",
]
_LOADING, _HAS_WARNED = threading.Lock(), threading.Event()


@cache
def kernel(name: Name) -> Callable[..., Any] | None:
    """The kernel with this `name`, ready to run; or None, where its reference is to run.

    The first call loads it, and after an install compiles it. So no live step may be the first to ask for one.
    """
    try:
        with _LOADING, _no_garbage_search():
            if importlib.import_module("numba").config.DISABLE_JIT:
                return None
            return getattr(importlib.import_module(f"{__name__}.{name}"), name)
    except Exception as error:  # Numba refuses a NumPy that is too new, and has many errors for a damaged cache
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba") and not _HAS_WARNED.is_set():
            _HAS_WARNED.set()
            log.warning(
                "Numba cannot load %s (%s), so slower code gives the same results. Upgrade Numba, or set "
                "NUMBA_CACHE_DIR to an empty folder that you may write to.",
                name,
                str(error).partition("\n")[0][:200] or type(error).__name__,
            )
        return None


@contextmanager
def _no_garbage_search() -> Iterator[None]:
    """Importing Numba makes so many objects that searching them takes a quarter of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def load_kernels(names: Iterable[Name] = get_args(Name)) -> None:
    """Load the kernels with these `names` now, ahead of work that must not wait for them."""
    for name in names:
        kernel(name)
