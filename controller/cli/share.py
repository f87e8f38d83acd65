"""`beamctl share`: a rig, or half of one, for a rig file on another host."""

import json
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.simulate import allow_option, key_option
from controller.cli.views.output import echo
from drivers.errors import InputError


@click.command()
@click.option("--device", required=True, metavar="rig:FILE", help="A rig, or a part of one.")
@click.option("--listen", required=True, metavar="WHERE", help="zmq+tcp://HOST:PORT or zmq+ipc://PATH.")
@key_option
@allow_option
@json_option
def command(device: str, listen: str, key: Path | None, allow: tuple[Path, ...], as_json: bool) -> None:
    """Serve a rig's instruments to another host.

    The first line printed is the address, which the other host's rig file names with `driver: remote`.
    The rig is started only while one client holds it. Beyond loopback, --key and --allow are required.

    \b
    Examples:
      beamctl share --device rig:array.yaml --listen zmq+tcp://127.0.0.1:5555
      beamctl share --device rig:array.yaml --listen zmq+tcp://0.0.0.0:5555 --key a.key_secret --allow b.key
    """
    from drivers.rig import unopened_rig
    from drivers.rig.remote_server import SharedRig
    from drivers.wire.server.zmq_port import ZmqPort

    if not device.strip().lower().startswith("rig:"):
        raise InputError("`share` takes --device rig:FILE; `beamctl simulate` serves any other device")
    unopened = partial(unopened_rig, device, half=True)
    with (
        closing(ZmqPort(listen, key, allow)) as port,
        closing(SharedRig(unopened, partial(echo, err=True))) as shared,
    ):
        echo(json.dumps({"address": port.address}) if as_json else port.address)
        echo("Sharing until Ctrl-C. The other host's rig names it with `driver: remote`.", err=True)
        port.serve(shared)
