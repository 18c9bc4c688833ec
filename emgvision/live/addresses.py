"""Hosts and ports in URLs."""

from urllib.parse import urlsplit

from emgvision.errors import SettingsError


def host_and_port(url: str, default_port: int | None = None) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port or default_port
        host and host.encode("idna")
    except ValueError:
        host, port = None, None
    if not host or not port:
        raise SettingsError(f'"{url}" lacks a valid host or port. Write it as {url.partition(":")[0]}://HOST:PORT.')
    return host, port
