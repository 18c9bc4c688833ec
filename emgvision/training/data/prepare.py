"""From a data folder and the user's settings to data that the loop can draw batches from."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from emgvision.data.folders import is_image, training_sources
from emgvision.data.images.files import with_image_labels
from emgvision.data.labels.labelled import Labelled, cached, checked_labels, say_understood, with_labels
from emgvision.data.planning import named_channels, plan_encoding
from emgvision.data.splits import SPLIT_RULES, SplitRules, choose_validation
from emgvision.errors import DataError, SettingsError
from emgvision.events import parse_groups
from emgvision.model.card import Card
from emgvision.model.traced_recordings import trace_recordings
from emgvision.training.data.batches import TrainingData
from emgvision.training.data.corpus import Corpus, adopt, training_classes
from emgvision.training.data.image_data import ImageData, drawing_card, split_images
from emgvision.training.data.signal_data import SignalData
from emgvision.training.networks.presets import preset_for
from emgvision.training.settings import Recipe, Settings

ReportWriter = Callable[[Path], None]
ChannelChooser = Callable[[Corpus, Settings], tuple[Sequence[str], ReportWriter]]


def _no_report(out: Path) -> None:
    """No channels were chosen."""


class Prepared(NamedTuple):
    """By the `fingerprint` of its files and labels, `--resume` knows that the data have not changed."""

    data: TrainingData
    fingerprint: str
    write_channel_choice: ReportWriter = _no_report


def prepare(
    settings: Settings,
    recipe: Recipe,
    out: Path,
    base: Card | None,
    resumed: Card | None = None,
    only: Sequence[Path] | None = None,
    choose_channels: ChannelChooser | None = None,
    split_rules: SplitRules = SPLIT_RULES,
) -> Prepared:
    """Read a run's data.

    Args:
        settings: The user's settings.
        recipe: The strength of the augmentation comes from it.
        out: The run folder, which is passed over if it lies among the data.
        base: The card of the model that is tuned.
        resumed: The card of the run that is resumed.
        only: The recordings to use, in place of those that the folder gives.
        choose_channels: The search that `--channels auto` runs.
        split_rules: The rules by which validation data are cut.
    """
    train_files, validation_files = (list(only), []) if only else training_sources(Path(settings.data), skip=[out])
    if is_image(train_files[0]):
        preset = base.preset if base else settings.preset or "fast"
        return _images(settings, train_files, validation_files, preset, split_rules)
    train, validation = labelled_split(settings, train_files, validation_files, split_rules)
    mark = fingerprint([(item.path, item.events) for item in (*train, *validation)])
    channels: Sequence[str] | None = None
    write_choice: ReportWriter = _no_report
    if settings.channels == "auto" and resumed and resumed.encoding:
        channels = resumed.encoding.channels
    elif settings.channels == "auto":
        assert choose_channels is not None
        channels, write_choice = choose_channels(whole_corpus(train, validation, settings), settings)
    corpus = whole_corpus(train, validation, settings, channels, base)
    if settings.groups:
        corpus = replace(corpus, card=replace(corpus.card, groups=parse_groups(settings.groups, corpus.card.classes)))
    return Prepared(SignalData(corpus, recipe.augmentation, mixes=bool(settings.groups)), mark, write_choice)


def labelled_split(
    settings: Settings,
    train_files: Sequence[Path],
    validation_files: Sequence[Path],
    split_rules: SplitRules = SPLIT_RULES,
) -> tuple[list[Labelled], list[Labelled]]:
    """Label the `train_files` and `validation_files`. With none of those, cut some by `settings` and `split_rules`."""
    if any(is_image(file) for file in (*train_files[:1], *validation_files[:1])):
        raise DataError(f"{settings.data} holds images, where this needs recordings. Check --data.")
    kept = set(checked_labels([*train_files, *validation_files], settings.read_options))
    train_files = [file for file in train_files if file in kept] or train_files
    validation_files = [file for file in validation_files if file in kept]
    train = cached(with_labels(train_files, settings.read_options))
    validation = cached(with_labels(validation_files, settings.read_options)) if validation_files else []
    say_understood(train + validation)
    if not settings.validation:
        return train + validation, []
    if validation:
        return train, validation
    people = [settings.person or item.person for item in train]
    held = choose_validation([item.events for item in train], people, settings.seed, rules=split_rules)
    return [item for index, item in enumerate(train) if index not in held], [train[index] for index in held]


def whole_corpus(
    train: Sequence[Labelled],
    validation: Sequence[Labelled],
    settings: Settings,
    channels: Sequence[str] | None = None,
    base: Card | None = None,
) -> Corpus:
    """Trace `train` and `validation` as the `settings` say, with these `channels`, and like a `base` model.

    Before `--channels auto` has chosen, the corpus has all of them, as `stack`.
    """
    classes = training_classes([event.motion for item in train for event in item.events], settings.data)
    everything, is_search = [*train, *validation], settings.channels == "auto" and not channels
    name = "stack" if is_search else settings.encoding or (base.encoding.name if base and base.encoding else "stack")
    planned = plan_encoding(
        everything, name, channels or named_channels("all" if is_search else settings.channels, everything)
    )
    adopted = adopt(base.encoding if base else None, planned)
    card, values, traced = trace_recordings(
        train, validation, adopted or planned, classes, person=settings.person, keep_scale=bool(adopted)
    )
    return Corpus(card, values, traced[: len(train)], traced[len(train) :])


def _images(
    settings: Settings,
    train_files: Sequence[Path],
    validation_files: Sequence[Path],
    preset: str,
    split_rules: SplitRules,
) -> Prepared:
    drawn = drawing_card(train_files[0], Path(settings.data))
    if settings.channels != "all" or settings.encoding not in (None, drawn and drawn.encoding and drawn.encoding.name):
        raise SettingsError(
            f"{settings.data} holds images that are already drawn. Leave out --channels and --encoding."
        )
    train, validation = with_image_labels(train_files), with_image_labels(validation_files) if validation_files else []
    mark = fingerprint([(image.path, image.labels.shapes) for image in (*train, *validation)])
    if not settings.validation:
        train, validation = train + validation, []
    elif not validation:
        train, validation = split_images(train, settings.seed, split_rules)
    return Prepared(ImageData(train, validation, drawn, preset_for(preset).pool, settings.image_augmentation), mark)


def fingerprint(labelled: Sequence[tuple[Path, object]]) -> str:
    """A digest of the `labelled` files and their labels, to tell whether a run's data have changed."""
    described = [(path.name, path.stat().st_size, labels) for path, labels in labelled]
    return hashlib.sha256(repr(described).encode()).hexdigest()
