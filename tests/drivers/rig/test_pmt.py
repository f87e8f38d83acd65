import contextlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.rig.pmt import PmtError, encode, samples_start, skip

scalars = st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text(max_size=20)
messages = scalars | st.tuples(scalars, scalars) | st.dictionaries(st.text(max_size=5), scalars, max_size=4)


@st.composite
def uniform_vectors(draw):
    element, size = draw(st.sampled_from(list(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))))
    count, padding = draw(st.integers(0, 4)), draw(st.integers(0, 3))
    data = draw(st.binary(min_size=padding + count * size, max_size=padding + count * size))
    return struct.pack(">BBIB", 0x0A, element, count, padding) + data


def containers(items):
    counted = st.builds(
        lambda kind, parts: struct.pack(">BI", kind, len(parts)) + b"".join(parts),
        st.sampled_from([0x08, 0x0C]),
        st.lists(items, max_size=3),
    )
    return counted | st.builds(lambda first, second: b"\x07" + first + second, items, items)


others = st.sampled_from([b"\x00", b"\x01", b"\x06", b"\x05" + bytes(16), b"\x0b" + bytes(8)])
pmts = st.recursive(messages.map(encode) | uniform_vectors() | others, containers, max_leaves=6)


def header(tags):
    return struct.pack("=HBQQ", 0x5FF0, 1, 12345, tags)


@pytest.mark.parametrize(
    ("message", "from_gnuradio"),
    [
        (-2, "03fffffffe"),
        (2**40, "0d0000010000000000"),
        (("beam", 3), "070200046265616d0300000003"),
        ({"rx": 1.5, "tx": 3}, "09070200027278043ff800000000000009070200027478030000000306"),
        ({}, "06"),
        ([0.0, 22.5], "0a0900000002010000000000000000004036800000000000"),
        ([0, 3], "0a050000000201000000000000000003"),
    ],
)
def test_known_encodings(message, from_gnuradio):
    assert encode(message).hex() == from_gnuradio


@pytest.mark.parametrize("value", [2**63, "x" * 65_536], ids=["number", "symbol"])
def test_values_that_do_not_fit(value):
    with pytest.raises(PmtError, match="too large"):
        encode(value)


@given(st.binary(max_size=5), pmts, st.binary(max_size=20))
def test_the_end_of_any_pmt_is_found(before, pmt, after):
    assert skip(before + pmt + after, len(before)) == len(before) + len(pmt)


@given(pmts, st.data())
def test_a_pmt_that_is_cut_short_is_refused(pmt, data):
    with pytest.raises(PmtError):
        skip(pmt[: data.draw(st.integers(0, len(pmt) - 1))])


@given(st.lists(st.tuples(pmts, pmts, pmts), max_size=2), st.binary(max_size=32))
def test_the_samples_follow_any_tags(tags, samples):
    message = header(len(tags)) + b"".join(bytes(8) + b"".join(tag) for tag in tags) + samples
    assert message[samples_start(message) :] == samples


@given(st.integers(0, 5), st.lists(st.integers(0, 14) | st.just(255), max_size=80).map(bytes))
def test_any_bytes_give_a_place_in_the_message_or_an_error(tags, rest):
    message = header(tags) + rest
    with contextlib.suppress(PmtError):
        assert 19 <= samples_start(message) <= len(message)


def test_samples_that_begin_like_a_header_are_samples():
    assert samples_start(header(0)[:3] + b"\x3f" + struct.pack("=8f", *[0.5] * 8)) == 0


def test_deep_nesting_and_huge_counts_are_harmless():
    assert skip(b"\x07" * 50_000 + b"\x06" * 50_001) == 100_001
    for claim in (b"\x08\xff\xff\xff\xff\x06", b"\x0a\x0b\xff\xff\xff\xff\x00"):
        with pytest.raises(PmtError):
            skip(claim)
