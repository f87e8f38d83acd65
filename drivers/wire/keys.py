"""CURVE key files, in the certificate format that pyzmq and CZMQ read."""

import os
import struct
from pathlib import Path

import zmq
import zmq.auth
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
    try:
        secret_path.touch(0o600, exist_ok=False)  # zmq.auth would make it readable to all
        zmq.auth.create_certificates(name.parent, name.name)
    except OSError as error:
        raise InputError(f"cannot write {secret_path}: {error.strerror}; choose another folder") from error
    return public_path, secret_path


def read_public_key(path: Path) -> bytes:
    return _read_key(path, "public", ".key")


def read_key_pair(path: Path) -> dict[str, bytes]:
    """Return the socket options that give a socket the identity in a `.key_secret` file."""
    secret = _read_key(path, "secret", ".key_secret")
    return {"curve_secretkey": secret, "curve_publickey": zmq.curve_public(secret)}


def _read_key(path: Path, kind: str, suffix: str) -> bytes:
    with open_input(path, _MAX_KEY_FILE_BYTES):
        try:
            key = zmq.auth.load_certificate(path)[kind == "secret"]
            if key and len(z85.decode(key)) == 32:
                return key
        except (LookupError, ValueError, struct.error):
            pass
    raise InputError(f"{path} holds no {kind} key; give the {suffix} file that `beamctl keygen` wrote")
