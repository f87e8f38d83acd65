"""`beamctl keygen`: CURVE keys for ZeroMQ over a network."""

from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.views.output import echo, print_json


@click.command()
@click.argument("name", type=click.Path(dir_okay=False, path_type=Path))
@json_option
def command(name: Path, as_json: bool) -> None:
    """Make a CURVE key pair for ZeroMQ.

    Writes NAME.key, to give to the other end, and NAME.key_secret, which stays here.

    \b
    Examples:
      beamctl keygen radio
      beamctl keygen laptop
      beamctl simulate --listen zmq+tcp://0.0.0.0:5555 --key radio.key_secret --allow laptop.key
      beamctl align --device zmq+tcp://HOST:5555,server_key=radio.key,key=laptop.key_secret
    """
    from drivers.wire.keys import write_key_pair

    public, secret = write_key_pair(name)
    if as_json:
        print_json({"public_file": public, "secret_file": secret})
    else:
        echo(f"Wrote {public} (give it to the other end) and {secret} (keep it on this host).")
