"""The remedy for a serial port that will not open suits who asks: a person, or the service."""

import errno
import os
from types import SimpleNamespace

import pytest

from drivers import DeviceError
from drivers.transport import serial_port


@pytest.mark.parametrize(
    ("service", "code", "mode", "words"),
    [
        (False, errno.EACCES, 0o660, "group 'radios' and log in again"),
        (True, errno.EACCES, 0o660, "SupplementaryGroups=radios"),
        (True, errno.EACCES, 0o600, "70-beamctl.rules"),
        (True, errno.EPERM, 0o660, "DeviceAllow="),
    ],
)
def test_a_port_that_is_denied(tmp_path, monkeypatch, service, code, mode, words):
    def refuse(*_arguments, **_options):
        raise OSError(code, "refused")

    (port := tmp_path / "port").touch()
    port.chmod(mode)
    monkeypatch.setattr(serial_port.serial, "Serial", refuse)
    monkeypatch.setattr(serial_port.grp, "getgrgid", lambda _gid: SimpleNamespace(gr_name="radios"))
    monkeypatch.setattr(serial_port, "in_service", lambda: service)
    monkeypatch.setattr(serial_port, "hidden_path_remedy", lambda _path: None)
    with pytest.raises(DeviceError, match=words):
        serial_port.open_serial(str(port), 115_200)


def test_a_port_with_a_stable_name_is_not_told_to_get_one(tmp_path):
    ours, theirs = os.openpty()
    (tmp_path / "roof").symlink_to(os.ttyname(theirs))
    stream = serial_port.open_serial(str(tmp_path / "roof"), 115_200)
    os.close(ours)
    os.close(theirs)
    with pytest.raises(DeviceError, match="check its cable"):
        stream.read(1.0)
    stream.close()
