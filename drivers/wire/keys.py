"""CURVE key files, in the certificate format that pyzmq and CZMQ read."""

import os
import re
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from drivers.errors import InputError
from drivers.files.text import read_text


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Write `name.key` and `name.key_secret`, which only its owner can read. No file is overwritten."""
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists; choose another name, or delete it to replace that key")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
    _create(
        secret_path, 0o600, f'# Secret CURVE key: never share it.\n{certificate}    secret-key = "{secret}"\n'
    )
    _create(public_path, 0o644, f"# Public CURVE key: give it to the other end.\n{certificate}")
    return public_path, secret_path


def _create(path: Path, mode: int, text: str) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another folder") from error


def read_public_key(path: Path) -> bytes:
    return _read_key(path, "public", ".key")


def read_key_pair(path: Path) -> dict[str, bytes]:
    """Return the socket options that give a socket the identity in a `.key_secret` file."""
    secret = _read_key(path, "secret", ".key_secret")
    return {"curve_secretkey": secret, "curve_publickey": zmq.curve_public(secret)}


def _read_key(path: Path, kind: str, suffix: str) -> bytes:
    found = re.search(
        rf"""^\s*{kind}-key\s*=\s*["']?([^\s"']{{40}})["']?\s*$""", read_text(path), re.MULTILINE
    )
    try:
        if found and z85.decode(found[1].encode()):
            return found[1].encode()
    except (KeyError, ValueError, struct.error):
        pass
    raise InputError(f"{path} holds no {kind} key; give the {suffix} file that `beamctl keygen` wrote")
