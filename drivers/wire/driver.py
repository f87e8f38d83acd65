"""The serial and ZeroMQ device kinds: from device text to a radio. Each imports only its own library."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers.errors import InputError
from drivers.registry import Driver
from drivers.spec import DeviceSpec
from drivers.transport.tcp import host_and_port
from drivers.validation import HIGHEST_DB, LOWEST_DB
from drivers.wire.client import Client
from drivers.wire.line_transport import LineTransport, StreamTransport
from drivers.wire.radio import WireRadio, WireStationsRadio
from drivers.wire.session import ConnectionSettings

_COMMON_OPTIONS = ("timeout", "retries", "boot", "min_db", "max_db")


@dataclass(frozen=True)
class WireSettings:
    connection: ConnectionSettings
    min_db: float
    max_db: float


def _timeout_s(spec: DeviceSpec) -> float:
    return spec.number("timeout", 1.0, 0.001, 3600)


def _settings(spec: DeviceSpec, open_channel: Callable[[], LineTransport], boot_s: float) -> WireSettings:
    retries = spec.integer("retries", 2, 0, 100)
    connection = ConnectionSettings(
        spec.address, open_channel, _timeout_s(spec), retries, spec.number("boot", boot_s, 0, 3600)
    )
    min_db, max_db = spec.number("min_db", LOWEST_DB), spec.number("max_db", HIGHEST_DB)
    if min_db >= max_db:
        raise InputError(f"{spec.owner}: min_db={min_db:g} must be below max_db={max_db:g}")
    return WireSettings(connection, min_db, max_db)


def _parse_serial(spec: DeviceSpec) -> WireSettings:
    spec.allow("baud", *_COMMON_OPTIONS)
    baud = spec.integer("baud", 115_200, 50, 100_000_000)
    if spec.kind != "serial":
        address = spec.address
        host_and_port(address)
    elif spec.target:
        address = str(spec.resolve(spec.target))
    else:
        raise InputError(f"{spec.owner}: give the port's path, such as /dev/ttyUSB0; see `beamctl devices`")
    rate = "the terminal server's baud rate" if spec.kind == "socket" else f"baud={baud}"
    remedy = f"check its power, {rate}, and that it speaks beamctl's protocol (if not, describe it as a rig)"
    # Opening a port resets an Arduino, which is then deaf for about 2 s.
    return _settings(spec, partial(_open_stream, address, baud, _timeout_s(spec), remedy), boot_s=3.0)


def _open_stream(address: str, baud: int, timeout_s: float, remedy: str) -> LineTransport:
    from drivers.transport.serial_port import open_serial

    return StreamTransport(open_serial(address, baud), timeout_s, remedy)


def _parse_zmq(spec: DeviceSpec) -> WireSettings:
    from drivers.wire.zmq_transport import ZmqTransport, endpoint_of

    spec.allow("server_key", "key", *_COMMON_OPTIONS)
    return _settings(spec, partial(ZmqTransport, endpoint_of(spec), _curve_options(spec)), boot_s=1.5)


def _curve_options(spec: DeviceSpec) -> dict[str, bytes]:
    server_key, key = spec.path("server_key"), spec.path("key")
    if server_key is None and key is None:
        return {}
    if server_key is None or key is None:
        raise InputError(
            f"{spec.owner}: CURVE needs both server_key= (the server's .key file) "
            "and key= (this client's .key_secret file); see `beamctl keygen --help`"
        )
    from drivers.wire.keys import read_key_pair, read_public_key

    return read_key_pair(key) | {"curve_serverkey": read_public_key(server_key)}


def _connect(settings: WireSettings) -> Any:
    client = Client(settings.connection)
    return (WireStationsRadio if client.info.stations else WireRadio)(
        client, settings.min_db, settings.max_db
    )


serial_driver = Driver(
    "a native radio: /dev/ttyUSB0,baud=921600, rfc2217://HOST:PORT, socket://HOST:PORT",
    _parse_serial,
    _connect,
)
zmq_driver = Driver("a native radio: zmq+tcp://HOST:PORT, zmq+ipc:///PATH", _parse_zmq, _connect)
