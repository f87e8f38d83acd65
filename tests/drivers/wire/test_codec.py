import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from drivers import open_radio
from drivers.limits import MAX_WIRE_BATCH
from drivers.wire import codec
from drivers.wire.server.responder import Responder
from tests.drivers.wire.peers import sealed

LINES = st.binary(min_size=1, max_size=80).filter(lambda line: b"\n" not in line)
INFOS = st.builds(
    codec.Info,
    beams=st.integers(1, 65_536),
    layout=st.sampled_from(codec.LAYOUTS),
    batch=st.integers(1, 4096),
    unit=st.sampled_from(["dBm", "dB", "dBFS"]),
    crc=st.booleans(),
    floor_db=st.none() | st.floats(-200, 0),
    dwell_s=st.none() | st.floats(0, 1),
)


def test_crc_has_the_standard_check_value():
    assert codec.seal(b"123456789") == b"123456789 *29B1"
    assert codec.unseal(b"123456789 *29b1\r\n") == b"123456789"


@given(LINES)
def test_crc_agrees_with_a_bitwise_one(line):
    assert codec.seal(line) == sealed(line)
    assert codec.unseal(sealed(line)) == line


@given(LINES, st.data())
def test_no_changed_byte_gives_another_line(line, data):
    damaged = bytearray(codec.seal(line))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    assert codec.unseal(bytes(damaged)) in (None, line)


@given(st.lists(st.floats(allow_infinity=False) | st.just(math.nan), min_size=1, max_size=160))
def test_readings_come_back_exactly(readings):
    parsed = codec.parse_readings(codec.format_readings(readings).split(), len(readings))
    assert list(map(repr, parsed)) == list(map(repr, readings))


@given(st.floats(-200, 100))
def test_the_largest_batch_fits_a_line(rss_db):
    text = codec.format_readings([rss_db] * MAX_WIRE_BATCH)
    assert len(codec.seal(b"65535 OK " + text) + b"\r\n") <= 4096
    assert float(text.split()[0]) == pytest.approx(rss_db, abs=1e-8)


@pytest.mark.parametrize(
    "text", [b"", b"-6 1.5", b"-6_1.5", b"-61.5dBm", b"-61,5", b"\xff", b"-61.5\0", b"-"]
)
def test_what_is_not_one_number_is_no_reading(text):
    assert codec.parse_readings(text.split(), 1) is None


def test_nan_is_read_as_c_libraries_print_it():
    assert all(map(math.isnan, codec.parse_readings([b"nan", b"-nan", b"NaN"], 3)))


@given(INFOS)
def test_info_comes_back(info):
    assert codec.parse_info(codec.format_info(info).split()) == info


def test_info_has_defaults_and_ignores_what_it_does_not_know():
    words = b"fw=1.2 beams=8 hello beamctl=1 dwell_s=short".split()
    assert codec.parse_info(words) == codec.Info(8, "ordered", 1, "dBm", False)


@given(st.lists(st.tuples(st.sampled_from([b"beams=", b"batch=", b"crc=", b"floor_db=", b""]), LINES)))
def test_any_info_is_read_or_refused_in_printable_words(keys):
    try:
        info = codec.parse_info([b"beamctl=1", b"beams=4", *(key + value for key, value in keys)])
    except ValueError as error:
        assert str(error).isprintable()
    else:
        assert info.beams >= 1 and info.batch >= 1


WORDS = st.sampled_from([b"INFO", b"MEASURE", b"SELECT", b"0", b"007", b"-1", b"64", b"*0000"]) | LINES


@given(st.integers(0, 65_535), st.lists(WORDS, max_size=6), st.booleans())
def test_the_server_answers_any_request_with_one_numbered_line(number, words, crc):
    assume(b" ".join(words).split()[:1] not in ([b"OK"], [b"ERR"]))  # a reply is not answered
    with open_radio("sim,batch=2") as radio:
        responder = Responder(radio, False, None, crc, 0, 0, 0)
        request = b" ".join([b"%d" % number, *words])
        reply = responder.answer(codec.seal(request) if crc else request)
    assert reply.split()[:2] in ([b"%d" % number, b"OK"], [b"%d" % number, b"ERR"])
    assert reply.decode("ascii").isprintable()
    assert not crc or codec.unseal(reply)
