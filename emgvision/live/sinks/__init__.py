"""Where decisions go. A new kind of sink is one file and one line of `SINKS`."""

from collections.abc import Callable

from emgvision.errors import SettingsError
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.dobot import DobotSink
from emgvision.live.sinks.file import FileSink
from emgvision.live.sinks.lsl import LslSink
from emgvision.live.sinks.ros import RosSink
from emgvision.live.sinks.serial_line import SerialSink
from emgvision.live.sinks.tcp import TcpSink
from emgvision.live.sinks.udp import UdpSink

SINKS: dict[str, Callable[[str, SinkSettings], Sink]] = {
    "tcp": TcpSink,
    "udp": UdpSink,
    "serial": SerialSink,
    "lsl": LslSink,
    "ros2": RosSink,
    "dobot": DobotSink,
}


def make_sink(address: str, settings: SinkSettings) -> Sink:
    """Make the sink of an `address` (a file, `-` or a URL) with a robot's `settings`, without opening it."""
    scheme, is_url, _ = address.partition("://")
    if is_url and scheme not in SINKS:
        raise SettingsError(f'--to is "{address}". Give a file, -, or one of {"://, ".join(SINKS)}://.')
    return SINKS[scheme](address, settings) if is_url else FileSink(address, settings)
