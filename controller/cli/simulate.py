"""`beamctl simulate`: a radio that speaks the wire protocol, with no hardware."""

import json
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import click

from controller.cli.options import Number, json_option
from controller.cli.views.output import echo
from drivers.errors import InputError
from drivers.limits import MAX_WIRE_BATCH

_seconds = partial(click.option, type=Number(0, 60), default=0.0, metavar="S")
_chance = partial(click.option, type=Number(0, 1), default=0.0, metavar="P")
_file = partial(click.option, type=click.Path(path_type=Path))
key_option = _file("--key", help="The server's .key_secret file; turns CURVE on.")
allow_option = _file("--allow", multiple=True, help="A client's .key file, or a folder of them. Repeatable.")
_PLACES = "pty, pty:LINK (under a stable name), zmq+ipc://PATH or zmq+tcp://HOST:PORT (0 picks a port)"


@click.command()
@click.option("--device", default="sim", metavar="TEXT", help="The radio to serve.")
@click.option("--listen", default="pty", metavar="WHERE", help=f"{_PLACES}.")
@click.option("--batch", type=click.IntRange(1, MAX_WIRE_BATCH), help="Beams a MEASURE, if not the radio's.")
@click.option("--crc", is_flag=True, help="Protect lines with a CRC.")
@_seconds("--dwell", "dwell_s", help="Time to measure one beam.")
@_seconds("--latency", "latency_s", help="Time added to each round trip.")
@_seconds("--round", "round_s", default=None, help="Time for a scene's step (0.1) or a recording's row (0).")
@_chance("--drop", help="Chance that a line is lost, each way.")
@_chance("--corrupt", help="Chance that a line is damaged, each way.")
@_chance("--delay", help="Chance that a reply is late.")
@_chance("--reboot", help="Chance that a request causes a banner and deafness.")
@_seconds("--stall", "stall_s", default=1.5, help="Length of a delay or a reboot.")
@click.option("--echo", is_flag=True, help="Send each request back before its reply.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the faults.")
@key_option
@allow_option
@click.option("--open", "open_to_all", is_flag=True, help="Listen beyond loopback without keys.")
@json_option
def command(
    device: str, listen: str, key: Path | None, allow: list[Path], as_json: bool, **rest: Any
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
    from drivers.wire.server.pty_port import PtyPort
    from drivers.wire.server.responder import Responder
    from drivers.wire.server.zmq_port import ZmqPort

    kind, _, link = listen.partition(":")
    if "," in listen:
        raise InputError(f"--listen {listen} must hold no comma, which would start an option in --device")
    if kind != "pty" and not kind.startswith("zmq+"):
        raise InputError(f"--listen {listen} must be {_PLACES}")
    if kind == "pty" and (key or allow):
        raise InputError("--key is for ZeroMQ; add --listen zmq+tcp://HOST:PORT")
    faults, is_open = (
        Faults(**{name: rest.pop(name) for name in Faults.__match_args__}),
        rest.pop("open_to_all"),
    )
    spec = DeviceSpec(device)
    if rest["round_s"] is None:
        rest["round_s"] = 0.0 if spec.kind == "replay" else 0.1
    port = PtyPort(link, faults) if kind == "pty" else ZmqPort(listen, key, allow, faults, is_open)
    with closing(port), opened(device) as radio:
        text = port.address
        if key is not None:
            at_hand = (path.with_suffix(".key_secret").absolute() for path in allow if path.is_file())
            secret = next(filter(Path.is_file, at_hand), "CLIENT.key_secret")
            text += f",server_key={key.absolute().with_suffix('.key')},key={secret}"
        # The protocol carries no angles or roles, so the client needs the same codebook file.
        codebook = next((path for path in [spec.path("codebook")] if path and path.is_file()), None)
        if codebook is not None:
            text += f",codebook={codebook.absolute()}"
        responder = Responder(radio, codebook is not None, **rest)
        echo(json.dumps({"device": text}) if as_json else text)
        echo(
            f"Serving {responder.info.beams} beams until Ctrl-C. Try: beamctl align --device {text}", err=True
        )
        port.serve(responder)
