"""The client against radios that we did not write, well and badly behaved."""

import itertools
import math
import time

import pytest

from controller import align
from drivers import DeviceError, open_radio
from drivers.wire.codec import Info
from drivers.wire.retry_timeouts import RetryTimeouts
from tests.drivers.wire.peers import Firmware, PtyPeer, RepPeer, RouterPeer, TcpPeer, level, sealed

CRC = b"beamctl=1 beams=16 crc=1"


def before(number):
    return b"%d" % ((int(number) - 1) % 65_536)


@pytest.mark.parametrize("kind", [PtyPeer, TcpPeer, RouterPeer, RepPeer])
@pytest.mark.parametrize("info", [b"beamctl=1 beams=16", CRC + b" batch=5 layout=dft unit=dB fw=7"])
def test_aligns(peer, kind, info):
    radio_end = peer(Firmware(info), kind)
    with open_radio(radio_end.device) as radio:
        result = align(radio, "sweep", 0.1)
        assert radio.round_trip_s > 0 and radio.dwell_s is None
    assert (result.beam, result.rss_db, radio_end.firmware.selected) == (0, level(0), 0)
    described = (radio.codebook.layout, radio.max_batch, radio.unit)
    assert described == (("dft", 5, "dB") if b"crc" in info else ("ordered", 1, "dBm"))


def test_a_long_list_goes_in_the_radios_batches(peer):
    radio_end = peer(Firmware(b"beamctl=1 beams=16 batch=5"))
    with open_radio(radio_end.device + ",timeout=30") as radio:
        assert radio.measure(range(12)) == [level(beam) for beam in range(12)]
        assert radio.measure([]) == []
    assert [len(line.split()) - 2 for line in radio_end.firmware.requests if b"MEASURE" in line] == [5, 5, 2]


SKIPPED = {
    "echo": lambda number, reply: [number + b" MEASURE 3\n", reply],
    "banner": lambda number, reply: [b"\xff\x00boot v1.2\r\n", b"\n", b"OK\n", reply],
    "late reply": lambda number, reply: [before(number) + b" OK -1.0\n", reply],
    "longer number": lambda number, reply: [b"1" + number + b" OK -1.0\n", reply],
    "other word": lambda number, reply: [number + b" OKAY -1.0\n", reply],
    "carriage return": lambda number, reply: [reply.replace(b"\n", b"\r\n")],
}


@pytest.mark.parametrize("kind", [PtyPeer, RouterPeer])
@pytest.mark.parametrize("trick", SKIPPED)
def test_other_lines_are_skipped_without_a_retry(peer, kind, trick):
    radio_end = peer(Firmware(tricks=[SKIPPED[trick]]), kind)
    with open_radio(radio_end.device + ",timeout=30") as radio:
        assert radio.measure([3]) == [level(3)]
    assert radio_end.firmware.count(b"MEASURE") == 1


def test_a_line_that_arrives_in_pieces_is_read_whole(peer):
    radio_end = peer(Firmware(tricks=[lambda number, _: [number + b" OK -6", 0.05, b"1.5\n"]]))
    with open_radio(radio_end.device + ",timeout=30") as radio:
        assert radio.measure([3]) == [-61.5]


RETRIED = {
    "lost": lambda number, reply: [],
    "late": lambda number, reply: [0.5, number + b" OK -1.0\n"],
    "cut off": lambda number, reply: [number + b" OK -6"],
    "cut by the deadline": lambda number, reply: [number + b" OK -6", 0.5, b"1.5\n"],
    "too few": lambda number, reply: [number + b" OK\n"],
    "too many": lambda number, reply: [number + b" OK -1 -2\n"],
    "not a number": lambda number, reply: [number + b" OK -4x.25\n"],
    "refused once": lambda number, reply: [number + b" ERR unknown command\n"],
    "too long": lambda number, reply: [number + b" OK -1." + b"0" * 5000 + b"\n"],
    "tail of a flood": lambda number, reply: [b"x" * 20_000 + number + b" OK -1.0\n"],
}


@pytest.mark.parametrize(
    ("kind", "trick"),
    [*((PtyPeer, trick) for trick in RETRIED), (RouterPeer, "lost"), (RouterPeer, "too long")],
)
def test_a_bad_exchange_is_retried_under_a_new_number(peer, kind, trick):
    check_retried(peer(Firmware(tricks=[RETRIED[trick]]), kind))


def test_a_rep_radio_that_was_late_is_not_stuck_or_one_behind(peer):
    check_retried(peer(Firmware(tricks=[RETRIED["late"]]), RepPeer))


@pytest.mark.parametrize(
    "trick",
    [
        lambda number, reply: [reply.replace(b" -43", b" -13")],
        lambda number, reply: [number + b" OK -1.0\n"],
        lambda number, reply: [sealed(number + b" ERR bad crc") + b"\n"],
    ],
)
def test_with_a_crc_damage_is_retried_many_times(peer, trick):
    check_retried(peer(Firmware(CRC, [trick] * 6)))


def check_retried(radio_end):
    with open_radio(radio_end.device + ",timeout=0.05,retries=100") as radio:
        assert [radio.measure([beam]) for beam in (3, 4)] == [[level(3)], [level(4)]]
        assert radio.retries
    numbers = [line.split()[0] for line in radio_end.firmware.requests]
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize(
    ("trick", "cause"),
    [
        (lambda number, reply: [], "does not answer MEASURE 3 in 10 tries"),
        (lambda number, reply: itertools.repeat(b"x" * 512), "with no line end"),
        (lambda number, reply: itertools.repeat(b"hello\n" * 99), "it sends 'hello' instead"),
        (lambda number, reply: [b"-" + reply], r"it sends '-\d+ OK .*must start with the request's number"),
    ],
)
def test_silence_and_endless_babble_hit_the_deadline(peer, trick, cause):
    radio_end = peer(Firmware(b"beamctl=1 beams=16 dwell_s=0", [trick] * 99))
    with (
        open_radio(radio_end.device + ",timeout=0.1,retries=1,boot=30") as radio,
        pytest.raises(DeviceError, match=cause),
    ):
        radio.measure([3])


def test_an_old_banner_is_not_blamed_for_later_silence(peer):
    tricks = [lambda number, reply: [b"ready\n", reply], *[lambda number, reply: []] * 99]
    radio_end = peer(Firmware(b"beamctl=1 beams=16 dwell_s=0", tricks))
    with open_radio(radio_end.device + ",timeout=0.1,boot=30") as radio, pytest.raises(DeviceError) as caught:
        radio.measure([3, 4])
    assert "ready" not in str(caught.value)


def test_a_refusal_is_an_error_in_the_radios_words(peer):
    with open_radio(peer().device) as radio:
        with pytest.raises(DeviceError, match="refuses SELECT 999: no such beam"):
            radio.select(999)
        assert radio.measure([1]) == [level(1)]


def test_the_sequence_number_wraps(peer):
    radio_end = peer()
    with open_radio(radio_end.device + ",timeout=30") as radio:
        radio._client._sequence = 65_534
        radio.measure([1, 2])
    assert radio_end.firmware.requests[-2:] == [b"65535 MEASURE 1", b"0 MEASURE 2"]


def test_a_radio_slower_than_the_first_tries_of_info_is_opened(peer):
    firmware = Firmware()
    with open_radio(peer(lambda line: [0.3, *firmware(line)], RepPeer).device + ",timeout=30") as radio:
        assert radio.round_trip_s >= 0.3


def test_a_radio_slower_than_the_timeout_is_told_so(peer):
    one_behind = [lambda number, reply: [before(number) + b" OK -1.0\n"]] * 99
    radio_end = peer(Firmware(b"beamctl=1 beams=16 dwell_s=0", one_behind))
    with (
        open_radio(radio_end.device + ",timeout=0.05,boot=30") as radio,
        pytest.raises(DeviceError, match="timeout="),
    ):
        radio.measure([3])


def test_a_reset_on_open_is_outwaited(peer):
    firmware, awake = Firmware(), []

    def arduino(line):
        if not awake:
            awake.append(time.monotonic() + 2)
            return [b"\x00\xfeArduino ready\r\n"]
        return firmware(line) if time.monotonic() > awake[0] else []

    with open_radio(peer(arduino).device) as radio:
        assert radio.measure([2]) == [level(2)]


@pytest.mark.parametrize("damaged", [b"beamctl=1 beams=16 crb=1", b"beamctl=1 beams=96 crc=1", b"beamctl=1"])
def test_a_damaged_info_is_not_believed(peer, damaged):
    firmware = Firmware(CRC)

    def first_damaged(line):
        return [
            reply.replace(CRC, damaged if len(firmware.requests) == 1 else CRC) for reply in firmware(line)
        ]

    with open_radio(peer(first_damaged).device) as radio:
        assert (len(radio.codebook), radio.measure([2])) == (16, [level(2)])


def test_firmware_that_wants_a_crc_on_every_line_after_the_first_info(peer):
    firmware = Firmware(CRC)

    def strict(line):
        if b"INFO" not in line:
            return firmware(line)
        return [] if firmware.requests and b"*" not in line else [sealed(firmware(line)[0].strip()) + b"\n"]

    with open_radio(peer(strict).device + ",timeout=30") as radio:
        assert radio.measure([2]) == [level(2)]


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        (b"beams=4", "has no beamctl="),
        (b"beamctl=2 beams=4", "speaks version 1"),
        (b"beamctl=1 beams=0", "beams=0"),
        (b"beamctl=1 beams=99999999999", "from 1 to 65536"),
        (b"beamctl=1 beams=4 layout=\x1b[2J", r"layout=\?\[2J"),
        (b"beamctl=1 beams=4 unit=W", "dB scale"),
    ],
)
def test_a_bad_info_is_explained(peer, info, cause):
    with pytest.raises(DeviceError, match=cause), open_radio(peer(Firmware(info)).device):
        pass


def test_absurd_values_count_as_not_heard(peer, caplog):
    values = (b"113", b"inf", b"-9.9e37", b"-inf", b"nan", b"113")
    tricks = [lambda number, _, value=value: [b"%b OK %b\n" % (number, value)] for value in values]
    device = peer(Firmware(tricks=tricks)).device + ",timeout=30"
    with open_radio(device) as radio:
        assert all(map(math.isnan, radio.measure([0] * 5)))
        assert radio.absurd_readings == 3
    assert len(caplog.records) == 1 and "reads 113" in caplog.text
    with open_radio(device + ",max_db=120") as radio:
        assert radio.measure([0]) == [113]


def test_a_stuck_reading_is_reported_but_a_steady_beam_is_not(peer, caplog):
    radio_end = peer()
    with open_radio(radio_end.device) as radio:
        radio.measure([5] * 200)
        assert not caplog.records
        radio_end.firmware.tricks = [lambda number, _: [number + b" OK -55\n"]] * 999
        radio.measure(list(range(16)) * 10)
    assert len(caplog.records) == 1 and "reads -55 on every beam" in caplog.text


def test_only_a_link_that_loses_lines_starts_with_quick_tries():
    patience = RetryTimeouts(1.0, 2, 0.001, Info(64, dwell_s=0.0))
    sound = [patience.wait_s(attempt, 1) for attempt in range(11)]
    patience.lossy = True
    lossy = [patience.wait_s(attempt, 1) for attempt in range(11)]
    assert sound[0] == 1.0 and lossy[0] < 0.02
    assert sorted(sound) == lossy and lossy.count(1.0) == 3 and sum(lossy) < 4


@pytest.mark.parametrize(("beams", "most_s"), [(1, 6), (8, 8), (32, 17)])
def test_a_radio_that_hangs_in_its_first_batch_is_given_up_in_good_time(beams, most_s):
    patience, tries, silent_s = RetryTimeouts(1.0, 2, 0.001, Info(64)), 0, 0.0
    while not patience.is_spent(tries, silent_s, beams):
        silent_s += patience.wait_s(tries, beams)
        tries += 1
    assert tries > 3 and silent_s < most_s
    assert not patience.is_spent(10, 0.0, beams), "damaged replies cost no waiting, so they get every try"


def test_a_deadline_allows_for_the_dwell_of_a_batch():
    assert RetryTimeouts(1.0, 2, 0.001, Info(64, dwell_s=0.5)).wait_s(0, 32) > 17
    unstated = RetryTimeouts(1.0, 2, 0.001, Info(64))
    unstated.learn(4, 0.8)
    assert unstated.wait_s(0, 32) > 32 * 0.2
