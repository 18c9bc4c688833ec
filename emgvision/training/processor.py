"""Gets the most out of a processor for training, which differs between the presets."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import torch

from emgvision.training.networks.presets import Preset

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # glibc's numbers for `mallopt`
_GLIBC_DEFAULTS = {_M_TRIM_THRESHOLD: 128 << 10, _M_MMAP_MAX: 65536}
_KEEP_FREED_MEMORY = {_M_TRIM_THRESHOLD: 2**31 - 1, _M_MMAP_MAX: 0}
_MOST_FAST_THREADS = 4


@contextmanager
def tuned_for(preset: Preset) -> Iterator[None]:
    """Set the threads and the memory allocator for training `preset`, and put them back afterwards.

    The layers of `fast` are too small to share out well, so one core is left to draw the batches. The maps of `paper`
    are so large that glibc would hand each one back to the system, and a third of the time would go on page faults.
    """
    threads = torch.get_num_threads()
    if preset.reads_columns:
        torch.set_num_threads(max(1, min(_MOST_FAST_THREADS, threads - 1)))
    else:
        _set_allocator(_KEEP_FREED_MEMORY)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        if not preset.reads_columns:
            _set_allocator(_GLIBC_DEFAULTS)


def half_precision(preset: Preset, device: torch.device) -> AbstractContextManager[object]:
    """Run in bfloat16 where `preset` is large enough to gain, and `device` is a processor with instructions for it."""
    capabilities: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()  # an older torch cannot say
    is_native = bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))
    return torch.autocast(
        "cpu", torch.bfloat16, enabled=is_native and device.type == "cpu" and not preset.reads_columns
    )


def _set_allocator(options: dict[int, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
