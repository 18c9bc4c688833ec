"""The `fast` network in compiled code. ONNX Runtime spends half of its time on calling such small layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.kernels import kernel
from emgvision.imaging.strips import WIDTH, Strip
from emgvision.model.boxes.layers import Tables, tables_of

# From a strip, and the stem's sums that were kept for it, to its images' outputs and the stem's sums of the last one.
OnStrip = Callable[[Strip, Array], tuple[Sequence[Array], Array]]
NOTHING_KEPT = np.empty((0, 0), np.float32)
_TOLERANCES = ((0, 0.01), (1e-3, 1e-6), (1e-4, 0.01), (1e-3, 1e-6))  # relative and absolute, for each output


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    run_layers: Callable[..., bool]
    decode_head: Callable[..., None]
    tables: Tables

    @classmethod
    def checked(cls, pooled: bytes, groups: Sequence[int], original: OnStrip) -> Self | None:
        """The network of the `pooled` model, whose classes have these `groups`.

        Give None without the kernels, or unless it gives what the `original` gives for an image of noise.
        """
        run_layers, decode_head = kernel("run_layers"), kernel("decode_head")
        if not (run_layers and decode_head and (tables := tables_of(pooled, groups))):
            return None
        network, rng = cls(run_layers, decode_head, tables), np.random.default_rng(0)
        noise = Strip(rng.integers(0, 256, (WIDTH, WIDTH, 3), np.uint8), np.arange(WIDTH, dtype=np.int64), False)
        pairs = zip(network(noise, NOTHING_KEPT)[0], original(noise, NOTHING_KEPT)[0], _TOLERANCES, strict=True)
        agrees = all(a.shape == b.shape and np.allclose(a, b, *within, equal_nan=True) for a, b, within in pairs)
        return network if agrees else None

    def __call__(self, strip: Strip, kept: Array) -> tuple[Sequence[Array], Array]:
        tables, places = self.tables, strip.places.reshape(-1, WIDTH)
        count, (candidates, numbers) = len(places), tables.raw
        raw, sums = np.empty((count, candidates * numbers), np.float32), np.empty(tables.sums, np.float32)
        pixels = strip.columns.reshape(-1, 3 * WIDTH)
        if not self.run_layers(pixels, places, kept.ravel(), sums.ravel(), raw, *tables.layers):
            raise ValueError("a strip's places lie outside its columns")
        by_class = count, candidates, numbers // 2 - 3
        outputs = [np.empty(shape, np.float32) for shape in ((count, candidates, 4), by_class, by_class, by_class[:2])]
        self.decode_head(raw.reshape(count, candidates, numbers), *outputs, *tables.head)
        return outputs, sums
