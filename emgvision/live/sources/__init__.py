"""Where live samples come from. A new kind of source is one file and one line of `SOURCES`."""

from collections.abc import Callable
from pathlib import Path

from emgvision.errors import SettingsError
from emgvision.live.sources.base import Source, SourceSettings
from emgvision.live.sources.lsl import Lsl
from emgvision.live.sources.replay import Replay
from emgvision.live.sources.trigno import Trigno
from emgvision.live.sources.wearer import Wearer

SOURCES: dict[str, Callable[[str, SourceSettings], Source]] = {"trigno": Trigno, "lsl": Lsl}


def make_source(address: str, settings: SourceSettings) -> Source:
    """Make the source of an `address` (a recording, a URL or "simulated") with `settings`, without connecting."""
    if address == Wearer.label and not Path(address).is_file():
        return Wearer(settings)
    scheme, is_url, _ = address.partition("://")
    if is_url and scheme not in SOURCES:
        raise SettingsError(f'--source is "{address}". Give a file, simulated, trigno://HOST[:PORT] or lsl://NAME.')
    return SOURCES[scheme](address, settings) if is_url else Replay(address, settings)
