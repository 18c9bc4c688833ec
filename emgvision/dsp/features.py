"""The field's features. Each takes windows [..., samples] and gives one value for each, or a few along a last axis."""

from collections.abc import Callable

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp import spectrum


def mav(windows: Array) -> Array:
    """The mean absolute value of each of the `windows`."""
    return np.abs(windows).mean(axis=-1)


def iemg(windows: Array) -> Array:
    """The sum of the absolute values of each of the `windows`."""
    return np.abs(windows).sum(axis=-1)


def rms(windows: Array) -> Array:
    """The root mean square of each of the `windows`."""
    return np.sqrt(np.square(windows).mean(axis=-1))


def variance(windows: Array) -> Array:
    """The variance of each of the `windows` about zero, as is usual for filtered EMG."""
    return np.square(windows).sum(axis=-1) / (windows.shape[-1] - 1)


def waveform_length(windows: Array) -> Array:
    """The summed size of the steps in each of the `windows`."""
    return np.abs(np.diff(windows)).sum(axis=-1)


def zero_crossings(windows: Array, threshold: float = 0.0) -> Array:
    """Count the changes of sign in each of the `windows`, in steps larger than `threshold`."""
    return ((windows[..., :-1] * windows[..., 1:] < 0) & (np.abs(np.diff(windows)) > threshold)).sum(axis=-1)


def slope_sign_changes(windows: Array, threshold: float = 0.0) -> Array:
    """Count the turns in each of the `windows` that are over `threshold`."""
    steps = np.diff(windows)
    return (-steps[..., :-1] * steps[..., 1:] > threshold).sum(axis=-1)


def autoregression(windows: Array, order: int = 4) -> Array:
    """[..., `order`]: the Yule-Walker a of x[n] = a[0] x[n-1] + a[1] x[n-2] + ..., for the `windows`."""
    length = windows.shape[-1]
    lags = [np.einsum("...n,...n->...", windows[..., : length - lag], windows[..., lag:]) for lag in range(order + 1)]
    correlation = np.stack(lags, axis=-1).astype(np.float64)
    toeplitz = correlation[..., np.abs(np.subtract.outer(np.arange(order), np.arange(order)))]
    toeplitz += np.eye(order) * (1e-9 * correlation[..., :1, None] + 1e-30)  # a window of zeros has a solution too
    return np.linalg.solve(toeplitz, correlation[..., 1:, None])[..., 0]


def _periodogram(windows: Array, rate_hz: float) -> tuple[Array, Array]:
    return np.fft.rfftfreq(windows.shape[-1], 1 / rate_hz), np.square(np.abs(np.fft.rfft(windows)))


def mean_frequency(windows: Array, rate_hz: float) -> Array:
    frequencies, power = _periodogram(windows, rate_hz)
    return power @ frequencies / np.maximum(power.sum(axis=-1), 1e-30)


def median_frequency(windows: Array, rate_hz: float) -> Array:
    return spectrum.median_frequency(*_periodogram(windows, rate_hz))


def fft_mean(windows: Array) -> Array:
    """The mean magnitude of the one-sided spectrum of each of the `windows`."""
    return mav(np.fft.rfft(windows))


def fft_rms(windows: Array) -> Array:
    """The RMS magnitude of the one-sided spectrum of the `windows`. It is close to a multiple of `rms`."""
    return rms(np.abs(np.fft.rfft(windows)))


def _logged(feature: Callable[[Array], Array]) -> Callable[[Array, float], Array]:
    return lambda windows, rate_hz: np.log(feature(windows) + 1e-4)


# As the baselines take them: amplitudes as logarithms, which makes the classes more nearly Gaussian.
FEATURES: dict[str, Callable[[Array, float], Array]] = {
    "mav": _logged(mav),
    "iemg": _logged(iemg),
    "rms": _logged(rms),
    "var": _logged(variance),
    "wl": _logged(waveform_length),
    "fft": _logged(fft_mean),
    "fft-rms": _logged(fft_rms),
    "zc": lambda windows, rate_hz: zero_crossings(windows),
    "ssc": lambda windows, rate_hz: slope_sign_changes(windows),
    "ar4": lambda windows, rate_hz: autoregression(windows),
    "mnf": mean_frequency,
    "mdf": median_frequency,
}
