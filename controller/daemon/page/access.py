"""Who may see the live page."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

from controller.daemon.config import PageConfig
from controller.daemon.monitoring.listener import Address

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::[0-9]{0,5})?")


def is_on(settings: PageConfig, address: Address) -> bool:
    return _is_loopback(address.ip) if settings.enabled is None else settings.enabled


def allows_host(settings: PageConfig, address: Address, header: str) -> bool:
    """Judge a Host header.

    Any web site can point a name of its own at 127.0.0.1, and then read what answers there (DNS rebinding).
    The browser still sends that name, which is how such a request is told from the user's own.
    """
    on_loopback = _is_loopback(address.ip)
    if not (on_loopback or settings.hosts):
        return True
    match = _HOST.fullmatch(header.strip().lower())
    if match is None:
        return False
    host = _plain(match["ipv6"] or match["name"])
    if host in map(_plain, ("localhost", address.host, *settings.hosts)):
        return True
    return _is_loopback(host) if on_loopback else _address(host) is not None


def _plain(name: str) -> str:
    return name.lower().removesuffix(".")


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address is not None and (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None
