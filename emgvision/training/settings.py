"""What the user asks of a run, and the recipe that the run follows."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Self

from emgvision.errors import FileFormatError, SettingsError
from emgvision.files import check_version, read_json, write_json
from emgvision.imaging.trace import PAINTERS
from emgvision.io.reader import ReadOptions
from emgvision.training.networks.presets import preset_for

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Settings:
    """The arguments of `emgvision.train`, which says what they mean. They are stored as `settings.json`."""

    data: str
    preset: str | None = None
    encoding: str | None = None
    channels: str = "all"
    weights: str | None = None
    minutes: float | None = None
    epochs: int | None = None
    seed: int = 0
    validation: bool = True
    person: str | None = None
    image_augmentation: bool = False
    ranges_deg: Mapping[str, float] = field(default_factory=dict)
    rate_hz: float | None = None
    unit: str | None = None
    channel_map: Mapping[str, str] = field(default_factory=dict)
    groups: str | None = None
    emg: str | None = None
    text_encoding: str | None = None
    matrix: str | None = None
    labels: str | None = None
    label_map: Mapping[str, str] = field(default_factory=dict)
    markers: str | None = None
    pattern: str | None = None
    from_scratch: bool = False

    def __post_init__(self) -> None:
        preset_for(self.preset or "fast")
        if self.encoding not in (None, *PAINTERS):
            raise SettingsError(f'There is no encoding "{self.encoding}". Choose from: {", ".join(PAINTERS)}.')
        if self.minutes is not None and self.epochs is not None:
            raise SettingsError("--minutes and --epochs both set the length of a run. Give one of them.")
        if self.from_scratch and self.weights:
            raise SettingsError("--weights and --from-scratch both say what a run starts from. Give one of them.")
        for flag, value in (("--minutes", self.minutes), ("--epochs", self.epochs)):
            if value is not None and not 0 < value < 1e7:
                raise SettingsError(f"{flag} is {value:g}. Give a number above zero.")
        if not 0 <= self.seed < 2**63:
            raise SettingsError(f"--seed is {self.seed}. Give a whole number from 0 up.")

    @cached_property
    def read_options(self) -> ReadOptions:
        return ReadOptions.from_settings(asdict(self))

    def save(self, path: Path) -> None:
        write_json(path, {"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read and check the file `path`."""
        stored = read_json(path)
        check_version(stored, FORMAT_VERSION, path)
        del stored["format_version"]
        if unknown := stored.keys() - {setting.name for setting in fields(cls)}:
            raise FileFormatError(f'{path} has the unknown key "{min(unknown)}". Remove it.')
        try:
            return cls(**stored)
        except TypeError as error:
            raise FileFormatError(f"{path} is damaged ({error}). Restore it, or train into a new --out.") from error


@dataclass(frozen=True)
class Recipe:
    """The parts of the method. Users get these values; the ablation benchmark turns them off one at a time."""

    backbone: str = "mgnet"
    pretraining_share: float = 0.06
    size_weight: float = 1.0
    aspect_weight: float = 1.0
    augmentation: float = 1.0
    rate: float = 1.0
