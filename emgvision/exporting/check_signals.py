"""The signals that a step is proved on: the user's own recordings, and noise at the levels of their motions."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from emgvision.arrays import Array
from emgvision.control.step import Signal
from emgvision.dsp.filters import frequency_response
from emgvision.exporting.examples import Examples
from emgvision.imaging.trace import model_input
from emgvision.model.fit import Fit
from emgvision.model.model import Model
from emgvision.recording import unit_factor

EACH_S = 30.0
_MOST_PIECES, _FIRST_RECORDINGS = 24, 4
_MADE_UP_S = 1.4  # of each rest and each motion: time for the controller to start, and for a command to stand
_ODD_PATTERNS = 6


def real_signals(model: Model, examples: Examples, signal: Signal) -> Iterator[Array]:
    """Pieces of the `examples`, with the channels of `model`, as the controller's `signal` would have them.

    The starts of a few recordings from all over the list come first, then those of the others, then later parts.
    """
    paths = examples.recordings
    paths = list(dict.fromkeys([*paths[:: max(1, len(paths) // _FIRST_RECORDINGS)], *paths]))

    def pieces() -> Iterator[Array]:
        for number in range(_MOST_PIECES):
            for path in list(paths):
                emg = model_input(examples.options.read(path), model.painter.encoding)
                size, factor = round(EACH_S * emg.rate_hz), unit_factor(emg.unit, signal.unit)
                if not factor or len(emg) < (number + 1.2) * size:
                    paths.remove(path)
                if factor:
                    yield _resampled(
                        emg.read(number * size, (number + 1) * size) * factor, signal.rate_hz / emg.rate_hz
                    )

    return islice(pieces(), _MOST_PIECES)


def _resampled(samples: Array, by: float) -> Array:
    if (ratio := Fraction(by).limit_denominator(200)) != 1:
        from scipy.signal import resample_poly  # slow to import

        samples = resample_poly(np.nan_to_num(samples), ratio.numerator, ratio.denominator, axis=1, padtype="mean")
    return samples.astype(np.float32)


def made_up_motions(model: Model, fit: Fit, signal: Signal, labels: Sequence[int]) -> Array:
    """Noise like the motions `labels` of `model` in turn, with rests, for the person with this `fit` and `signal`."""
    return _noise(fit.motion_centroids(labels) or _all_centroids(model, fit), model, fit, signal)


def made_up_movements(model: Model, fit: Fit, signal: Signal) -> Iterator[Array]:
    """Noise as `made_up_motions` does for `model`, `fit` and `signal`, in patterns that are no motion's."""
    rng, rest, channels, levels = np.random.default_rng(0), fit.rest, len(fit.gains.values), fit.level_count
    rise = (np.array(_all_centroids(model, fit)) - rest)[:, :levels].max()
    for _ in range(_ODD_PATTERNS):
        odd, shares = rest.copy(), rng.permutation(np.resize([1.2, 0, 0], channels))
        odd[:levels] += rise * np.repeat(shares, levels // channels)
        yield _noise([odd], model, fit, signal)


def _all_centroids(model: Model, fit: Fit) -> list[Array]:
    return fit.motion_centroids(range(len(model.card.classes)))


def _noise(centroids: Sequence[Array], model: Model, fit: Fit, signal: Signal) -> Array:
    rng, bands = np.random.default_rng(0), model.painter.encoding.sections(signal.rate_hz)[1:]
    features = np.array([row for motion in centroids for row in (fit.rest, motion)])
    rms = fit.band_rms(features, fit.gains.for_unit(signal.unit, signal.label))
    rms = np.repeat(rms, round(_MADE_UP_S * signal.rate_hz), axis=0)
    samples = np.zeros(rms.shape[1::-1])
    for band, sections in enumerate(bands):
        spectrum = np.fft.rfft(rng.normal(size=samples.shape)) * frequency_response(sections, len(rms))
        parts = np.split(np.fft.irfft(spectrum, len(rms)), len(features), axis=1)
        noise = np.hstack([_mixing(fit.correlations(row)) @ part for row, part in zip(features, parts, strict=True)])
        samples += noise / noise.std() * rms[..., band].T
    return samples.astype(np.float32)


def _mixing(correlations: Array) -> Array:
    """The matrix that gives independent signals these `correlations`, as nearly as can be."""
    values, vectors = np.linalg.eigh(correlations)
    root = vectors * np.sqrt(values.clip(1e-3))
    return root / np.linalg.norm(root, axis=1, keepdims=True)
