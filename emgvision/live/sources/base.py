"""What every source offers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

from emgvision.arrays import Array
from emgvision.errors import DeviceError
from emgvision.io import ReadOptions
from emgvision.recording import Kind, channel_key, find_channels

log = logging.getLogger(__name__)


class RefusedError(DeviceError, ConnectionError):
    """A device answers, and will not send. At the start that is an error; later on, it is tried again."""


@dataclass(frozen=True)
class SourceSettings:
    """What a source may need beside its address.

    Attributes:
        options: The user's rate, unit and channel names.
        channels: The channels that will be used, or None for all the EMG.
        paced: Whether the samples come in real time. Otherwise a file is read as fast as it is taken.
        with_angles: Whether to send the angle channels too, as a recording needs.
        sensors: The source's own name for each of the `channels`, where a model has stored those.
        with_inertial: Whether to send the inertial channels too, from which a recording gets its angles.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    channels: Sequence[str] | None = None
    paced: bool = True
    with_angles: bool = False
    sensors: Sequence[str] = ()
    with_inertial: bool = False


class Source(ABC):
    """Samples as they come. The attributes are known once it is connected.

    Attributes:
        label: How messages name it.
        names: The name of each row of samples.
        source_names: The first name of each row, where a file's have been changed.
        kinds: What each row is, where not all are EMG. An angle is in degrees. The others are inertial channels,
            whose samples are held until the next.
        inertial_units: The unit of each of those, by its name.
        rate_hz: The sampling rate.
        unit: The unit of the EMG, where it is known.
        coarse: Whether the values are whole counts, among which runs of zeros are ordinary.
        person: Whose arm it is, where a file's name says.
        is_live: Whether it is a device, which is checked against the clock and connected again when it fails.
        simulated: Whether the signal is made up.
        rate_remedy: What to do when it sends at another rate than `rate_hz`.
    """

    label: str
    names: Sequence[str]
    source_names: Sequence[str] = ()
    kinds: Sequence[Kind] | None = None
    inertial_units: Mapping[str, str | None] = MappingProxyType({})
    rate_hz: float
    unit: str | None
    coarse = False
    person: str | None = None
    is_live = True
    simulated = False
    rate_remedy = "Give the true rate with --rate."

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def read(self) -> Array | None:
        """Wait a short while for float32 [channels, n]. n may be 0, None is the end, and OSError is a lost link."""

    @abstractmethod
    def close(self) -> None: ...

    @property
    def is_device(self) -> bool:
        """Whether its channels have a device's names. Those of a file were renamed when it was read."""
        return self.is_live

    def prompt(self, efforts: Mapping[str, float], at_s: float, angle_deg: float | None = None) -> None:  # noqa: B027
        """Say what the wearer is asked to do. Only a simulated one hears it this way.

        Args:
            efforts: The effort of each motion, where 1 is the usual one. With none, the wearer rests.
            at_s: From when on, in the time of this source's samples. What was asked for later times is withdrawn.
            angle_deg: The angle to move to, in place of the efforts.
        """

    def silence_error(self) -> Exception:
        """The error for a link that is open and sends nothing. After an OSError, it is connected again."""
        return TimeoutError("it has stopped sending")


def match_channels(source: Source, settings: SourceSettings, *, strict: bool) -> tuple[list[int], list[str]]:
    """Find a model's channels among a source's. A device that only numbers its sensors is taken in order.

    Args:
        source: A connected source.
        settings: The channels to find. Its `channel_map` renames a device's; a file has been renamed when it was read.
        strict: Refuse to take sensors in order, as when a robot is to move.

    Returns:
        The source's row for each of the model's channels, and the name of every row after the renaming.
    """
    wanted, sensors = settings.channels or (), settings.sensors or settings.channels or ()
    if not source.is_device:
        return list(range(len(wanted))), list(source.names)
    renames = {channel_key(old): new for old, new in (settings.options.channel_map or {}).items()}
    offered = [(renames[key], own) if (key := channel_key(own)) in renames else (own, None) for own in source.names]
    rows = [row for row in find_channels(offered, wanted, sensors) if row is not None]
    given = {channel_key(name) for name, own in offered if own}
    names = [f"unused {name}" if not own and channel_key(name) in given else name for name, own in offered]
    if len(rows) == len(wanted):
        return rows, names
    in_order = ",".join(f"{theirs}={ours}" for theirs, ours in zip(source.names, wanted, strict=False))
    if not rows and len(names) == len(wanted) and not renames and not strict:
        log.warning(
            'The sensors of %s are taken in order. To confirm or change that: --channel-map "%s"',
            source.label,
            in_order,
        )
        return list(range(len(names))), list(wanted)
    needed = (
        name if sensor == name else f"{sensor} (for {name})" for name, sensor in zip(wanted, sensors, strict=True)
    )
    raise DeviceError(
        f"The sensors of {source.label} don't match the model. It has {', '.join(names) or 'none active'}; the "
        f'model needs {", ".join(needed)}. Turn the missing sensors on, or map them, as in --channel-map "{in_order}".'
    )
