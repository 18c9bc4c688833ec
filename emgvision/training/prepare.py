"""From a data folder and the user's settings to data that the loop can draw batches from."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

from emgvision.data.folders import Labelled, is_image, training_sources, with_labels
from emgvision.data.splits import choose_validation
from emgvision.errors import SettingsError
from emgvision.recording import channel_key, person_of
from emgvision.runtime.card import Card
from emgvision.training.batches import SignalData, TrainingData
from emgvision.training.corpus import adopt, build_corpus, common_channels, plan_encoding
from emgvision.training.settings import Recipe, Settings

log = logging.getLogger(__name__)


def prepare(settings: Settings, recipe: Recipe, out: Path, base: Card | None) -> tuple[TrainingData, str]:
    """The data, and a fingerprint of its files and labels, by which `--resume` knows that they have not changed."""
    train_files, validation_files = training_sources(Path(settings.data), skip=[out])
    options = settings.read_options
    train = with_labels(train_files, options)
    validation = with_labels(validation_files, options) if validation_files else []
    fingerprint = _fingerprint([(item.path, item.events) for item in (*train, *validation)])
    if not settings.validation:
        train, validation = train + validation, []
    elif not validation:
        people = [settings.person or person_of(item.path) for item in train]
        held = choose_validation([item.events for item in train], people, settings.seed)
        train, validation = [item for i, item in enumerate(train) if i not in held], [train[i] for i in held]

    everything: Sequence[Labelled] = [*train, *validation]
    channels = common_channels(everything) if settings.channels == "all" else _named(settings.channels)
    name = settings.encoding or (base.encoding.name if base and base.encoding else "stack")
    planned = plan_encoding(everything, name, channels)
    adopted = adopt(base and base.encoding, planned)
    corpus = build_corpus(train, validation, adopted or planned, person=settings.person, keep_scale=bool(adopted))
    return SignalData(corpus, recipe.augmentation), fingerprint


def _named(channels: str) -> list[str]:
    names = [name.strip() for name in channels.split(",")]
    if not all(names) or len(set(map(channel_key, names))) < len(names):
        raise SettingsError(f'--channels is "{channels}". Give auto, all, or distinct names with commas between.')
    return names


def _fingerprint(labelled: Sequence[tuple[Path, object]]) -> str:
    described = [(path.name, path.stat().st_size, labels) for path, labels in labelled]
    return hashlib.sha256(repr(described).encode()).hexdigest()
