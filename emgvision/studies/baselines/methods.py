"""The table of methods. `NAME:INPUT` gives a CNN or LSTM another input, and `NAME@MS` any baseline another window."""

import re
from dataclasses import replace
from functools import partial

from emgvision.errors import SettingsError
from emgvision.model.card import FITTED
from emgvision.model.feature_windows import RAW, View
from emgvision.studies.baselines import backprop, lda, networks, svm
from emgvision.studies.baselines.base import Method

DETECTOR = "detector"
INPUTS = ("mav", "wl", "ssc", "zc", "rms", "fft", "fft-rms")


def _svm(*features: str) -> Method:
    return Method(View(features), svm.fit_svm, svm.GRID)


def _backprop(minimise: object) -> Method:
    return Method(View(("mav", "mdf")), partial(backprop.fit_backprop, minimise=minimise), slow=True)  # type: ignore[arg-type]


def _cnn_lstm(convolutions: int, *lstms: int) -> Method:
    fit = partial(networks.fit_cnn_lstm, convolutions=convolutions, lstms=lstms)
    return Method(View(("fft-rms",), window_s=2.0, frames=200, step_s=0.08), fit, most_windows=12_000, slow=True)


METHODS = {
    "lda": Method(
        View(("mav", "zc", "ssc", "wl")),
        lda.fit_lda,
        [{"shrinkage": s} for s in (1e-4, 1e-2, 0.1)],
        40_000,
        has_angle=True,
    ),
    "svm-rbf": _svm("iemg", "mav", "rms"),
    "svm-1": _svm("ar4", "rms", "wl", "zc"),
    "svm-2": _svm("mav", "zc", "wl", "ssc"),
    "svm-3": _svm("rms", "mav", "ar4", "wl"),
    "svm-ovo": _svm("rms"),
    "svm-two-step": replace(_svm("rms"), fit=svm.fit_two_step),
    "bpnn-lm": _backprop(backprop.levenberg_marquardt),
    "bpnn-scg": _backprop(backprop.scaled_conjugate_gradient),
    "lw-cnn": Method(
        View((RAW,), window_s=0.192, step_s=0.015, votes=3), networks.fit_lw_cnn, most_windows=30_000, slow=True
    ),
    "cnn": _cnn_lstm(2),
    "cnn-lstm": _cnn_lstm(1, 32),
    "2cnn-lstm": _cnn_lstm(2, 32),
    "2cnn-2lstm": _cnn_lstm(2, 32, 16),
}
GROUPS = {
    "all": (DETECTOR, *METHODS, FITTED),
    "classical": tuple(name for name in METHODS if name.startswith(("lda", "svm", "bpnn"))),
    "inputs": tuple(f"2cnn-lstm:{name}" for name in INPUTS[:-1]),
}


def method_named(name: str) -> Method:
    """Find the baseline with this `name`, or refuse it."""
    found = re.fullmatch(r"([\w-]+)(?::([\w-]+))?(?:@(\d{2,4}))?", name)
    method = METHODS.get(found[1]) if found else None
    if (
        not found
        or method is None
        or (found[2] and (method.view.frames == 1 or found[2] not in INPUTS))
        or (found[3] and int(found[3]) < 20)
    ):
        raise SettingsError(
            f'There is no method "{name}". Choose from: {", ".join(GROUPS["all"])}; or the groups {", ".join(GROUPS)}. '
            f"A CNN or LSTM takes another input as in cnn:rms, from: {', '.join(INPUTS)}."
        )
    view = replace(method.view, features=(found[2],)) if found[2] else method.view
    return replace(method, view=replace(view, window_s=int(found[3]) / 1000) if found[3] else view)


def chosen_methods(text: str) -> list[str]:
    """The names in the `text` of `--methods`, with its groups written out."""
    asked = [name.strip().casefold() for name in text.split(",")]
    names = list(dict.fromkeys(name for group in asked for name in GROUPS.get(group, (group,))))
    for name in names:
        if name not in (DETECTOR, FITTED):
            method_named(name)
    return names
