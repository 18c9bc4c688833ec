"""Hosts, ports and options in the addresses of sources and sinks."""

from collections.abc import Sequence
from urllib.parse import parse_qsl, urlsplit

from emgvision.errors import SettingsError

MAX_PORT = 65535


def host_and_port(url: str, default_port: int | None = None) -> tuple[str, int]:
    """Read the host and the port of a `url` such as `tcp://HOST:PORT`. With no port, it is the `default_port`."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port or default_port
        host and host.encode("idna")
    except ValueError:
        host, port = None, None
    if not host or not port:
        raise SettingsError(f'"{url}" lacks a valid host or port. Write it as {url.partition(":")[0]}://HOST:PORT.')
    return host, port


def address_options(url: str, known: Sequence[str]) -> dict[str, int]:
    """Read the whole numbers after the `?` of an address. A misspelt option is refused, since it may be a safeguard.

    Args:
        url: An address such as `serial://COM3?baud=9600&ack=1`.
        known: The options that this kind of address takes.
    """
    options = dict(parse_qsl(url.partition("?")[2], keep_blank_values=True))
    for name, value in options.items():
        if name not in known or not value.isdecimal() or len(value) > 9:
            choices = " and ".join(f"?{option}=NUMBER" for option in known)
            raise SettingsError(f'"{url}" has the option "{name}={value}". It takes only {choices}.')
    return {name: int(value) for name, value in options.items()}
