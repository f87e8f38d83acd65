"""CURVE key files, in the certificate format that pyzmq and CZMQ read."""

import os
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from drivers.errors import InputError
from drivers.files.text import open_input

_MAX_KEY_FILE_BYTES = 2**20


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Write `name.key` and `name.key_secret`, which only its owner can read. No file is overwritten."""
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists; choose another name, or delete it to replace that key")
    from zmq.auth import create_certificates

    try:
        secret_path.touch(0o600, exist_ok=False)  # zmq.auth would make it readable to all
        create_certificates(name.parent, name.name)
    except OSError as error:
        raise InputError(f"cannot write {secret_path}: {error.strerror}; choose another folder") from error
    return public_path, secret_path


def read_public_key(path: Path) -> bytes:
    return _read_key(path, "public", ".key")


def read_key_pair(path: Path) -> dict[str, bytes]:
    """Return the socket options that give a socket the identity in a `.key_secret` file."""
    secret = _read_key(path, "secret", ".key_secret")
    return {"curve_secretkey": secret, "curve_publickey": zmq.curve_public(secret)}


def client_options(server_key: Path | None, key: Path | None) -> dict[str, bytes]:
    """Return the socket options of a CURVE client, or none if neither file is given."""
    if server_key is None and key is None:
        return {}
    if server_key is None or key is None:
        raise InputError(
            "CURVE needs both server_key (the server's .key file) and key (this client's .key_secret file); "
            "see `beamctl keygen --help`"
        )
    return read_key_pair(key) | {"curve_serverkey": read_public_key(server_key)}


def _read_key(path: Path, kind: str, suffix: str) -> bytes:
    from zmq.auth import load_certificate  # with asyncio, which a radio without keys need not wait for

    with open_input(path, _MAX_KEY_FILE_BYTES):
        try:
            key = load_certificate(path)[kind == "secret"]
            if key and len(z85.decode(key)) == 32:
                return key
        except (LookupError, ValueError, struct.error):
            pass
    raise InputError(f"{path} holds no {kind} key; give the {suffix} file that `beamctl keygen` wrote")
