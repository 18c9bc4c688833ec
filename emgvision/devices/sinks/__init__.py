"""Where decisions go. A new kind of sink is one file and one line of `SINKS`."""

from collections.abc import Callable

from emgvision.devices.sinks.base import Sink, SinkSettings
from emgvision.devices.sinks.dobot import DobotSink
from emgvision.devices.sinks.file import FileSink
from emgvision.devices.sinks.lsl import LslSink
from emgvision.devices.sinks.ros import RosSink
from emgvision.devices.sinks.serial_line import SerialSink
from emgvision.devices.sinks.tcp import TcpSink
from emgvision.devices.sinks.udp import UdpSink
from emgvision.errors import SettingsError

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
