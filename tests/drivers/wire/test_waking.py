"""How long a silent radio is waited for, in time that passes only when it is spent."""

import pytest

from drivers import DeviceError
from drivers.wire import client
from drivers.wire.line_transport import WAIT_S


class Sleeper:
    """A channel to a radio that ignores what it is sent before `deaf_s`, and its first `lost` lines."""

    def __init__(self, deaf_s, lost=0):
        self.now_s = 0.0
        self._deaf_s, self._lost = deaf_s, lost

    def exchange(self, line):
        self._lost -= 1
        if self.now_s < self._deaf_s or self._lost >= 0:
            return self.receive()
        return line.split()[0] + b" OK beamctl=1 beams=8"

    def receive(self):
        self.now_s += WAIT_S
        return b""

    def why_silent(self):
        return "it sleeps"

    def close(self):
        pass


@pytest.fixture
def connect(monkeypatch):
    def to(radio, boot_s, timeout_s):
        monkeypatch.setattr(client, "monotonic", lambda: radio.now_s)
        return client.Client(client.ConnectionSettings("radio", lambda: radio, timeout_s, 2, boot_s), bool)

    return to


@pytest.mark.parametrize("boot_s", [1.5, 3, 5])
@pytest.mark.parametrize("timeout_s", [0.1, 1, 5])
class TestBoot:
    def test_a_radio_may_be_deaf_for_all_of_it(self, connect, boot_s, timeout_s):
        assert connect(Sleeper(boot_s), boot_s, timeout_s).info.beams == 8

    def test_a_dead_radio_is_given_up_one_timeout_later(self, connect, boot_s, timeout_s):
        radio = Sleeper(1e9)
        with pytest.raises(DeviceError, match="does not answer INFO"):
            connect(radio, boot_s, timeout_s)
        assert radio.now_s == pytest.approx(boot_s + timeout_s, abs=3 * WAIT_S)


def test_with_no_time_to_boot_two_lines_may_still_be_lost(connect):
    assert connect(Sleeper(0, lost=2), 0, 1).info.beams == 8
