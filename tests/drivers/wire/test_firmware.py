"""The reference firmware, compiled with gcc."""

import os
import random
import subprocess
import tty
from functools import cache
from pathlib import Path

import pytest

from controller import align
from drivers import open_radio
from drivers.shipped import shipped_dir
from tests.drivers.wire.peers import sealed

FIRMWARE = shipped_dir("deploy") / "firmware"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
# Any access outside a buffer, or any other undefined behaviour, stops the program.
CHECKED = ["-fsanitize=undefined,bounds-strict", "-fsanitize-undefined-trap-on-error"]


@pytest.fixture(scope="module")
def build(need_program, tmp_path_factory):
    @cache
    def compiled(*macros):
        program = tmp_path_factory.mktemp("firmware") / "radio"
        flags = [*STRICT, *CHECKED, f"-I{FIRMWARE}", *(f"-DBEAMCTL_{macro}" for macro in macros)]
        source = Path(__file__).with_name("firmware_host.c")
        subprocess.run([need_program("gcc"), *flags, source, "-o", program], check=True)
        return program

    return compiled


def replies(program, requests):
    return subprocess.run([program], input=requests, capture_output=True, check=True).stdout.splitlines()


@pytest.mark.parametrize("macros", [(), ("CRC=0", "BATCH=1")])
def test_aligns_over_a_pty(build, spawn, macros):
    master, slave = os.openpty()
    tty.setraw(slave)
    spawn(build(*macros), stdin=master, stdout=master)
    with open_radio(os.ttyname(slave)) as radio:
        results = [align(radio, policy, 0.2) for policy in ("auto", "sweep")]
        assert radio.max_batch == (1 if macros else 32)
    os.close(master)
    os.close(slave)
    assert [(result.beam, result.rss_db) for result in results] == [(41, pytest.approx(-40.05))] * 2


def test_stations_each_read_every_beam(build, spawn):
    master, slave = os.openpty()
    tty.setraw(slave)
    program = build("STATIONS=20")
    process = spawn(program, stdin=master, stdout=master, stderr=subprocess.PIPE)
    with open_radio(os.ttyname(slave)) as radio:
        assert radio.max_batch == 12 and not hasattr(radio, "measure")
        columns = zip(*radio.measure_stations(range(64)), strict=True)
        assert [column.index(max(column)) for column in columns] == list(range(41, 21, -1))
        radio.select_station("19", 22)
    assert process.stderr.readline() == b"19 on 22\n"
    os.close(master)
    os.close(slave)
    for request in (b"1 SELECT 3", b"1 SELECT 3 20", b"1 SELECT 3 1 1"):
        assert replies(program, sealed(request) + b"\n") == [sealed(b"1 ERR no such station")]


def test_each_kind_of_request(build):
    exchanges = {
        b"1 INFO\r": b"1 OK beamctl=1 beams=65536 layout=ordered batch=4 unit=dBm crc=0",
        b"65535 MEASURE 100 101  102 65535": b"65535 OK nan -327.67 -0.05 327.67",
        b"\n\xffboot\n65536 INFO\n7 OK\n0 SELECT 12": b"0 OK",
        b"2 SELECT 65536": b"2 ERR no such beam",
        b"3 SELECT 4294967297": b"3 ERR no such beam",
        b"4 MEASURE 1\x002": b"4 ERR no such beam",
        b"5 MEASURE": b"5 ERR wrong number of beams",
        b"6 MEASURE 1 2 3 4 5": b"6 ERR wrong number of beams",
        b"7 MEASURES 1": b"7 ERR unknown command",
        b"8 MEASURE" + b" 1" * 3000: b"8 ERR line too long",
    }
    program = build("CRC=0", "BATCH=4", "BEAMS=65536")
    assert replies(program, b"\n".join(exchanges) + b"\n") == list(exchanges.values())


def test_with_a_crc_no_damaged_request_is_carried_out(build):
    rng = random.Random(1)
    request = sealed(b"123 MEASURE 41 40")
    damaged = []
    for _ in range(5000):
        line = bytearray(request * rng.choice([1, 1, 1, 30]))
        for _ in range(rng.randint(1, 2)):
            line[rng.randrange(len(line))] = rng.randrange(256)
        damaged.append(line)
    lines = replies(build(), b"\n".join([*damaged, request, b""]))
    assert all(line == sealed(line[:-6]) for line in lines)
    assert {line for line in lines if b" ERR " not in line} == {sealed(b"123 OK -40.05 -41.55")}
    assert len(lines) > 3000


def test_it_needs_only_the_two_hooks_and_string_functions(need_program, tmp_path):
    source, built = FIRMWARE / "beamctl_radio.c", tmp_path / "radio.o"
    subprocess.run(
        [need_program("gcc"), *STRICT, "-fno-stack-protector", "-c", source, "-o", built], check=True
    )
    needed = subprocess.check_output([need_program("nm", "binutils"), "-uj", built], text=True).split()
    assert set(needed) - {"memcmp", "strlen", "strncmp"} == {"beamctl_set_beam", "beamctl_read_rss"}
