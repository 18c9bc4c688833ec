"""`emgvision compare`. Each method's result on each fold is stored as it comes, so a stopped comparison goes on."""

import hashlib
import logging
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import torch

from emgvision import __version__
from emgvision.defaults import COMPARE_FOLDS, COMPARE_MINUTES, COMPARE_WINDOWS_MS
from emgvision.errors import SettingsError
from emgvision.files import check_version, read_json, write_file, write_json
from emgvision.io import ReadOptions
from emgvision.logs import each_once
from emgvision.model.card import FITTED, Card
from emgvision.model.files import write_fitted
from emgvision.model.fitting.people import pooled_profile, sittings_by_person, with_people_fitted
from emgvision.model.fitting.person import as_fitted
from emgvision.model.model import open_model
from emgvision.studies.baselines.base import UnsuitableError
from emgvision.studies.baselines.fitting import Levelled, fit_baseline, level
from emgvision.studies.baselines.folds import Fold, make_folds
from emgvision.studies.baselines.methods import DETECTOR, method_named
from emgvision.studies.baselines.scoring import LIVE_S, score_fold
from emgvision.studies.baselines.statistics import significance, summarise
from emgvision.training.data.prepare import fingerprint, whole_corpus
from emgvision.training.run import run
from emgvision.training.settings import Settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Comparison:
    """`windows_ms` is the sweep of window lengths, which is run with LDA. `jobs` folds run side by side."""

    data: Path
    out: Path
    methods: Sequence[str]
    split: str = "folder"
    weights: str | None = None
    minutes: float = COMPARE_MINUTES
    windows_ms: Sequence[int] = COMPARE_WINDOWS_MS
    folds: int = COMPARE_FOLDS
    seed: int = 0
    options: ReadOptions = field(default_factory=ReadOptions)
    train_first: int | None = None
    jobs: int | None = None

    def run(self) -> dict[str, Any]:
        sweep = [f"lda@{length}" for length in self.windows_ms if "lda" in self.methods]
        for name in sweep:
            method_named(name)
        Settings(str(self.data), minutes=self.minutes)
        folds = make_folds(self.data, self.split, self.options, self.seed, self.out, self.folds, self.train_first)
        if self.weights:
            self._check_weights(folds)
        results: dict[str, list[dict[str, Any]]] = {name: [] for name in (*self.methods, *sweep)}
        began, live_s = time.perf_counter(), LIVE_S / len(folds)
        work = (joblib.delayed(self._fold)(fold, list(results), live_s) for fold in folds)
        for number, done in enumerate(joblib.Parallel(self.jobs, return_as="generator")(work), 1):
            for name, result in done.items():
                results[name].append(result)
            log.info("%d of %d fold(s) done, after %.0f s.", number, len(folds), time.perf_counter() - began)
        simulated = any(result["simulated"] for done in results.values() for result in done)
        methods = [summarise(name, results[name]) for name in self.methods]
        swept = [summarise(name, results[name]) for name in sweep]
        return {
            "format_version": FORMAT_VERSION,
            "data": self.data.resolve().name,
            "split": self.split,
            "train_first": self.train_first,
            "folds": [fold.name for fold in folds],
            "simulated": simulated,
            "methods": methods,
            "tests": {measure: significance(methods, measure) for measure in ("event_f1", "accuracy")},
            "window_sweep": [
                {"window_ms": length, **{key: row.get(key) for key in ("window_accuracy", "accuracy", "event_f1")}}
                for length, row in zip(self.windows_ms, swept, strict=False)
            ],
        }

    def _check_weights(self, folds: Sequence[Fold]) -> None:
        assert self.weights is not None
        seen = open_model(self.weights).card.people.keys() & {item.person for fold in folds for item in fold.test}
        if self.split not in ("folder", "person") and seen:
            held = "whom --split people leaves out" if self.split == "people" else "perhaps on what is held out"
            raise SettingsError(f"{self.weights} was trained on {min(seen)}, {held}. Leave out --weights.")

    def _fold(self, fold: Fold, names: Sequence[str], live_s: float) -> dict[str, dict[str, Any]]:
        """The result of each method. The signal is read only if one of them is not stored."""

        @cache
        def card() -> Card:  # the filters and the gains, by the code that gives the detector its own
            return whole_corpus(fold.train, [], Settings(str(self.data))).card

        prepared = cache(lambda: [level(item, card()) for item in fold.train])
        return {name: self._result(name, fold, card, prepared, live_s * (name in self.methods)) for name in names}

    def _key(self, name: str, fold: Fold) -> str:
        """All that a stored result depends on."""
        files = [
            fingerprint([(item.path, item.events) for item in part])
            for part in (fold.train, fold.test, fold.calibration)
        ]
        own = name == DETECTOR and (
            hashlib.sha256(open_model(self.weights).path.read_bytes()).hexdigest() if self.weights else self.minutes
        )
        return hashlib.sha256(repr((__version__, files, self.seed, self.options, own)).encode()).hexdigest()[:16]

    def _result(self, name: str, fold: Fold, card: Callable[[], Card], prepared: Any, live_s: float) -> dict[str, Any]:
        stem = self.out / self.split / fold.name / re.sub("[:@]", "_", name)
        path, key = stem.with_suffix(".json"), self._key(name, fold)
        if path.exists():
            check_version(stored := read_json(path), FORMAT_VERSION, path)
            if stored.get("key") == key:
                log.info("%s, %s: done before.", name, fold.name)
                return stored
        log.info("%s, %s: fitting.", name, fold.name)
        try:
            if name == DETECTOR:
                model, train_s = self._detector(fold, stem, key)
            else:
                model, train_s = (
                    self._fitted(fold, stem) if name == FITTED else self._baseline(name, prepared(), card(), stem)
                )
            size_kb = model.stat().st_size / 1000
            shown = model.relative_to(self.out).as_posix() if model.is_relative_to(self.out) else model.name
            with each_once():
                scores = score_fold(model, fold, live_s)
            result = {**scores, "train_s": train_s, "size_kb": size_kb, "model": shown}
        except UnsuitableError as error:
            log.warning("%s is skipped. %s", name, error)
            result = {"skipped": str(error)}
        result["simulated"] = card().simulated
        write_json(path, {"format_version": FORMAT_VERSION, "key": key, **result})
        return result

    def _fitted(self, fold: Fold, stem: Path) -> tuple[Path, float]:
        corpus = whole_corpus(fold.train, [], Settings(str(self.data)))
        began = time.perf_counter()  # as for the baselines, reading and filtering are not counted
        sittings = sittings_by_person(card := as_fitted(corpus.card), corpus.values, corpus.train)
        write_fitted(stem.with_suffix(".onnx"), with_people_fitted(card, sittings, pooled_profile(sittings)))
        return stem.with_suffix(".onnx"), time.perf_counter() - began

    def _baseline(self, name: str, data: Sequence[Levelled], card: Card, stem: Path) -> tuple[Path, float]:
        torch.optim.AdamW([torch.zeros(1)])  # its first use takes seconds, which are no method's own
        began = time.perf_counter()
        content = fit_baseline(method_named(name), data, replace(card, preset=name), self.seed)
        write_file(stem.with_suffix(".onnx"), content)
        return stem.with_suffix(".onnx"), time.perf_counter() - began

    def _detector(self, fold: Fold, stem: Path, key: str) -> tuple[Path, float | None]:
        if self.weights:
            model = open_model(self.weights).path
            stored = model.with_name("metrics.json")
            return model, read_json(stored).get("train_s") if stored.exists() else None
        out = stem.with_name(f"{DETECTOR}-{key[:8]}")
        given = {"data": self.data, "minutes": self.minutes, "seed": self.seed, **asdict(self.options)}
        given["emg"] = ",".join(self.options.emg) or None
        metrics = run(given, out, resume=(out / "settings.json").exists(), only=[item.path for item in fold.train])
        return out / "model.onnx", metrics["train_s"]
