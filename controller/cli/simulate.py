"""`beamctl simulate`: a radio that speaks the wire protocol, with no hardware."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli.options import Number, json_option
from controller.cli.views.output import echo
from drivers.errors import InputError
from drivers.limits import MAX_WIRE_BATCH

if TYPE_CHECKING:
    from drivers.wire.server.faults import Faults
    from drivers.wire.server.pty_port import PtyPort
    from drivers.wire.server.zmq_port import ZmqPort

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _seconds(flag: str, default: float | None, text: str) -> _Decorator:
    return click.option(
        f"--{flag}",
        f"{flag}_s",
        type=Number(0, 60),
        default=default,
        show_default=bool(default),
        metavar="S",
        help=text,
    )


def _chance(flag: str, text: str) -> _Decorator:
    return click.option(f"--{flag}", type=Number(0, 1), default=0.0, metavar="P", help=f"Chance that {text}.")


def key_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a CURVE server's options."""
    path = click.Path(path_type=Path)
    key = click.option("--key", type=path, help="The server's .key_secret file; turns CURVE on.")
    allowed = "A client's .key file, or a folder of them. Repeatable."
    return key(click.option("--allow", multiple=True, type=path, help=allowed)(command))


@click.command()
@click.option("--device", default="sim", show_default=True, metavar="TEXT", help="The radio to serve.")
@click.option(
    "--listen",
    default="pty",
    show_default=True,
    metavar="WHERE",
    help="pty, pty:LINK (under a stable name), zmq+ipc://PATH or zmq+tcp://HOST:PORT (0 picks a port).",
)
@click.option(
    "--batch", type=click.IntRange(1, MAX_WIRE_BATCH), help="Beams in one MEASURE.  [default: the radio's]"
)
@click.option("--crc", is_flag=True, help="Protect lines with a CRC.")
@_seconds("dwell", 0.0, "Time to measure one beam.")
@_seconds("latency", 0.0, "Time added to each round trip.")
@_seconds("round", None, "Time between steps of a scene (0.1), or rows of a recording (0: it stays).")
@_chance("drop", "a line is lost, each way")
@_chance("corrupt", "a line is damaged, each way")
@_chance("delay", "a reply is late")
@_chance("reboot", "a request causes a banner and deafness")
@_seconds("stall", 1.5, "Length of a delay or a reboot.")
@click.option("--echo", is_flag=True, help="Send each request back before its reply.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of the faults.")
@key_options
@click.option("--open", "open_to_all", is_flag=True, help="Listen beyond loopback without keys.")
@json_option
def command(
    device: str,
    listen: str,
    batch: int | None,
    crc: bool,
    dwell_s: float,
    latency_s: float,
    round_s: float | None,
    key: Path | None,
    allow: tuple[Path, ...],
    open_to_all: bool,
    as_json: bool,
    **faults: Any,
) -> None:
    """Serve a simulated radio on a pty or ZeroMQ.

    The first line printed is the --device text that reaches it. It runs until Ctrl-C.

    \b
    Examples:
      beamctl simulate --device sim,beams=64 --listen zmq+tcp://127.0.0.1:5555
      beamctl simulate --listen pty:./radio --latency 0.016 --dwell 0.0001 --batch 32
      beamctl simulate --crc --drop 0.05 --corrupt 0.05 --echo
    """
    from controller.cli.opening import opened
    from drivers import DeviceSpec
    from drivers.wire.server.faults import Faults
    from drivers.wire.server.responder import Responder, describe

    with (
        closing(_open_port(listen, Faults(**faults), key, allow, open_to_all)) as port,
        opened(device) as radio,
    ):
        text = port.address
        if key is not None:
            text += f",server_key={key.absolute().with_suffix('.key')},key={_client_secret(allow)}"
        # The protocol carries no angles or roles, so the client needs the same codebook file.
        spec = DeviceSpec(device)
        codebook = spec.path("codebook")
        shared = codebook is not None and codebook.is_file()
        if codebook is not None and shared:
            text += f",codebook={codebook.absolute()}"
        info = describe(radio, shared, batch, crc, dwell_s)
        if round_s is None:
            round_s = 0.0 if spec.kind == "replay" else 0.1
        responder = Responder(radio, info, latency_s, dwell_s, round_s)
        echo(json.dumps({"device": text}) if as_json else text)
        echo(f"Serving {info.beams} beams until Ctrl-C. Try: beamctl align --device {text}", err=True)
        port.serve(responder)


def _open_port(
    listen: str, faults: Faults, key: Path | None, allow: tuple[Path, ...], open_to_all: bool
) -> PtyPort | ZmqPort:
    kind, _, link = listen.partition(":")
    if "," in listen:
        raise InputError(f"--listen {listen} must hold no comma, which would start an option in --device")
    if kind == "pty":
        from drivers.wire.server.pty_port import PtyPort

        if key or allow:
            raise InputError("--key is for ZeroMQ; add --listen zmq+tcp://HOST:PORT")
        return PtyPort(Path(link).expanduser() if link else None, faults)
    if not kind.startswith("zmq+"):
        raise InputError(f"--listen {listen} must be pty, pty:LINK, zmq+ipc://PATH or zmq+tcp://HOST:PORT")
    from drivers.wire.server.zmq_port import ZmqPort

    return ZmqPort(listen, key, allow, faults, open_to_all)


def _client_secret(allow: tuple[Path, ...]) -> Path:
    """Return an allowed client's secret key file if one is at hand, or else a placeholder."""
    secrets = (path.with_suffix(".key_secret") for path in allow if path.is_file())
    return next((path.absolute() for path in secrets if path.is_file()), Path("CLIENT.key_secret"))
