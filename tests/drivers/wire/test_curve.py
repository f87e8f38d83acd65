import json

import pytest
import zmq
import zmq.auth

from drivers import DeviceError, InputError, open_radio
from drivers.wire.keys import read_key_pair, read_public_key, write_key_pair


def test_keygen_writes_standard_files_and_overwrites_none(beamctl, folder):
    files = json.loads(beamctl("keygen", folder / "lab.1", "--json").stdout)
    public, secret = zmq.auth.load_certificate(files["secret_file"])
    assert zmq.auth.load_certificate(files["public_file"]) == (public, None)
    assert zmq.curve_public(secret) == public
    assert (folder / "lab.1.key_secret").stat().st_mode & 0o777 == 0o600
    assert "exists" in beamctl("keygen", folder / "lab.1", code=2).stderr
    assert zmq.auth.load_certificate(files["secret_file"]) == (public, secret)


def test_keys_made_by_pyzmq_are_read(folder):
    zmq.auth.create_certificates(folder, "lab")
    public, secret = zmq.auth.load_certificate(folder / "lab.key_secret")
    assert read_public_key(folder / "lab.key") == public
    assert read_key_pair(folder / "lab.key_secret") == {"curve_publickey": public, "curve_secretkey": secret}
    with pytest.raises(InputError, match="holds no secret key"):
        read_key_pair(folder / "lab.key")


def test_only_allowed_clients_get_in(simulate, folder):
    for name in ("radio", "laptop", "stranger"):
        write_key_pair(folder / name)
    keys = ("--key", folder / "radio.key_secret", "--allow", folder / "laptop.key")
    device = simulate("--listen", "zmq+tcp://127.0.0.1:0", *keys).device
    for options in (
        "",
        ",server_key=radio.key,key=stranger.key_secret",
        ",server_key=stranger.key,key=laptop.key_secret",
    ):
        refused = device.partition(",")[0] + options + ",boot=0,timeout=0.25"
        with pytest.raises(DeviceError, match="server_key"), open_radio(refused, base_dir=folder):
            pass
    with open_radio(device) as radio:
        assert len(radio.measure([1, 2])) == 2
