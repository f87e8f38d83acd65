"""The serial and ZeroMQ device kinds: from device text to a radio. Each imports only its own library."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers.errors import InputError
from drivers.lock import hold, steerer_name
from drivers.registry import Driver
from drivers.spec import DeviceSpec
from drivers.transport.tcp import host_and_port
from drivers.validation import HIGHEST_DB, LOWEST_DB
from drivers.wire.client import Client, ConnectionSettings
from drivers.wire.line_transport import LineTransport, StreamTransport
from drivers.wire.radio import WireRadio, WireStationsRadio

_COMMON_OPTIONS = ("timeout", "retries", "boot", "min_db", "max_db")


@dataclass(frozen=True)
class WireSettings:
    connection: ConnectionSettings
    min_db: float
    max_db: float
    steerers: tuple[str]


def _timeout_s(spec: DeviceSpec) -> float:
    return spec.number("timeout", 1.0, 0.001, 3600)


def _settings(
    spec: DeviceSpec, place: str, open_channel: Callable[[], LineTransport], boot_s: float
) -> WireSettings:
    retries = spec.integer("retries", 2, 0, 100)
    connection = ConnectionSettings(
        spec.address, open_channel, _timeout_s(spec), retries, spec.number("boot", boot_s, 0, 3600)
    )
    min_db, max_db = spec.number("min_db", LOWEST_DB), spec.number("max_db", HIGHEST_DB)
    if min_db >= max_db:
        raise InputError(f"{spec.owner}: min_db={min_db:g} must be below max_db={max_db:g}")
    return WireSettings(connection, min_db, max_db, (steerer_name(place),))


def _parse_serial(spec: DeviceSpec) -> WireSettings:
    spec.allow("baud", *_COMMON_OPTIONS)
    baud = spec.integer("baud", 115_200, 50, 100_000_000)
    if spec.kind != "serial":
        address = spec.address
        host_and_port(address)
    elif spec.target:
        address = str(spec.resolve(spec.target).absolute())
    else:
        raise InputError(f"{spec.owner}: give the port's path, such as /dev/ttyUSB0; see `beamctl devices`")
    rate = "the terminal server's baud rate" if spec.kind == "socket" else f"baud={baud}"
    remedy = f"check its power, {rate}, and that it speaks beamctl's protocol (if not, describe it as a rig)"

    def open_stream() -> LineTransport:
        from drivers.transport.serial_port import open_serial

        return StreamTransport(open_serial(address, baud), _timeout_s(spec), remedy)

    # Opening a port resets an Arduino, which is then deaf for about 2 s.
    return _settings(spec, address, open_stream, boot_s=3.0)


def _parse_zmq(spec: DeviceSpec) -> WireSettings:
    from drivers.transport.zmq_socket import endpoint_of
    from drivers.wire.keys import client_options
    from drivers.wire.zmq_transport import ZmqTransport

    spec.allow("server_key", "key", *_COMMON_OPTIONS)
    endpoint = endpoint_of(spec.address, lambda name: spec.resolve(name).absolute())
    curve = client_options(spec.path("server_key"), spec.path("key"))
    return _settings(
        spec, endpoint.removeprefix("ipc://"), partial(ZmqTransport, endpoint, curve), boot_s=1.5
    )


def _connect(settings: WireSettings) -> Any:
    with ExitStack() as resources:
        # The protocol cannot tell who else probes a radio, so only those on this host can be kept off it.
        resources.enter_context(hold(settings.steerers))
        client = resources.enter_context(closing(Client(settings.connection)))
        kind = WireStationsRadio if client.info.stations else WireRadio
        return kind(client, settings.min_db, settings.max_db, resources.pop_all().close)


serial_driver = Driver(
    "a native radio: /dev/ttyUSB0,baud=921600, rfc2217://HOST:PORT, socket://HOST:PORT",
    _parse_serial,
    _connect,
)
zmq_driver = Driver("a native radio: zmq+tcp://HOST:PORT, zmq+ipc:///PATH", _parse_zmq, _connect)
