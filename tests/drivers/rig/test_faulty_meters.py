"""A rig whose meter glitches, or counts in another unit: the right beam, or the cause."""

import random

import pytest

from controller import align
from controller.campaigns.sweeps import sweep_once
from drivers import BeamctlError, open_radio
from tests.drivers.rig.devices import TcpDevice, rss_dbm


class Meter:
    """An array whose best beam is `best`, and a meter that passes each reading through `distort`."""

    def __init__(self, distort=lambda rss_db: rss_db, best=41, sigma_db=0.5):
        self.distort, self.best, self.sigma_db = distort, best, sigma_db
        self.beam = 0
        self.noise = random.Random(1)

    def __call__(self, command):
        if command.startswith("BEAM"):
            self.beam = int(command.split()[1])
        if command != "RSS?":
            return "OK\n"
        return f"{self.distort(rss_dbm(self.beam, self.best) + self.noise.gauss(0, self.sigma_db))}\n"


def glitching(value, first, offset_db=0):
    count = iter(range(10**6))
    return lambda rss_db: value if next(count) % 25 == first else rss_db + offset_db


@pytest.fixture
def rig(serve, array_rig):
    return lambda answer, **keys: array_rig(serve(TcpDevice, answer), meter=keys, settle_s=0)


@pytest.mark.parametrize("first", [0, 1, 16])
@pytest.mark.parametrize(("glitch", "offset_db"), [(113, 0), (255, 0), (113, 100), (255, 150), (127, 0)])
def test_no_result_rests_on_a_glitch(rig, glitch, offset_db, first):
    with open_radio(rig(Meter(glitching(glitch, first, offset_db)), unit="dB")) as radio:
        sweep_db = sweep_once(radio)
        assert sweep_db.argmax() == 41
        assert sweep_db.max() == pytest.approx(offset_db - 40, abs=2)
        assert align(radio, policy="sweep", seed=1).beam == 41
        assert align(radio, seed=1).beam == 41
        assert f"reads {glitch}" in radio.reading_fault


@pytest.mark.parametrize("offset_db", [0, 145, 400])
@pytest.mark.parametrize("sigma_db", [0, 0.5, 2])
def test_a_sound_meter_gets_no_warning_on_any_scale(rig, caplog, offset_db, sigma_db):
    meter = Meter(lambda rss_db: rss_db + offset_db, sigma_db=sigma_db)
    with open_radio(rig(meter, unit="dB")) as radio:
        for meter.best in range(0, 64, 7):
            found = align(radio, seed=1)
            assert (found.beam, found.link_up, found.fault) == (meter.best, True, None)
    assert not caplog.records


@pytest.mark.parametrize(
    "rate",
    [lambda rss_db: 4620 * 10 ** (rss_db / 20 + 2), lambda rss_db: max(0, 866 + 50 * (rss_db + 40))],
    ids=["past any decibels", "zero with no link"],
)
def test_a_data_rate_given_as_db_is_refused(rig, rate):
    device = rig(Meter(rate), unit="dB")
    with open_radio(device) as radio, pytest.raises(BeamctlError, match="cannot be dB; check its `unit`"):
        align(radio, seed=1)


@pytest.mark.parametrize("command", ["align", "sweep"])
def test_counts_given_as_db_name_the_unit(rig, beamctl, command):
    device = rig(Meter(lambda rss_db: round(4000 + 2e10 * 10 ** (rss_db / 10))), unit="dB")
    done = beamctl(command, "--device", device, code=1)
    assert "`unit`" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("unit", "value"), [("uW", 0.1), ("nW", 100), ("mW", 1e-4), ("W", 1e-7), ("dBW", -70), ("dBuV", 66.99)]
)
def test_units_become_dbm(rig, unit, value):
    with open_radio(rig(Meter(lambda _: value), unit=unit)) as radio:
        assert (radio.unit, *radio.measure([0])) == ("dBm", pytest.approx(-40))
