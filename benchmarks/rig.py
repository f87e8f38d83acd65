"""What a rig adds to a probe, and what a station's dead meter costs the others."""

import socket
import statistics
import tempfile
from pathlib import Path
from time import perf_counter, sleep

from benchmarks.table import Table
from drivers import open_radio
from tests.drivers.rig.devices import Array, TcpDevice

LINES = (b"BEAM 1\n", b"RSS?\n")


def rig(folder, meters):
    steerer = {"address": TcpDevice(Array()).address, "beams": 64, "expect": "OK", "beam": "BEAM {id}"}
    Path(folder, "rig.yaml").write_text(str({"steerer": steerer, **meters}))
    return open_radio(f"rig:{folder}/rig.yaml")


def meter(answer):
    return {"address": TcpDevice(answer).address, "read": "RSS?", "unit": "dBm"}


def medians_s(count, *probes):
    """Return the time of each kind of probe. They take turns, so that load hits all alike."""

    def timed(probe):
        began = perf_counter()
        probe()
        return perf_counter() - began

    return map(statistics.median, zip(*([*map(timed, probes)] for _ in range(count)), strict=True))


def slowly(_command=None):
    sleep(0.02)
    return "-50\n"


def tables():
    table = Table(["Probe", "Time, ms", "Against", "Ratio"])

    def add(name, base, most, seconds, base_s):
        table.add(name, f"{seconds * 1e3:.2f}", base, f"{seconds / base_s:.1f}")
        table.require(seconds / base_s <= most, f"at most {most}")

    with tempfile.TemporaryDirectory() as folder, socket.socket() as bare:
        bare.connect(("127.0.0.1", TcpDevice(Array()).port))
        with rig(folder, {"meter": meter(Array())}) as radio:
            probes = lambda: radio.measure([1]), lambda: [bare.send(line) and bare.recv(99) for line in LINES]
            add("over TCP", "a bare socket", 6, *medians_s(2_000, *probes))
        for name, first in (("8 stations", slowly), ("8 stations, one dead", lambda _: None)):
            meters = {f"s{index}": meter(slowly if index else first) for index in range(8)}
            with rig(folder, {"meters": meters}) as radio:
                add(name, "one reading", 1.5, *medians_s(100, lambda: radio.measure_stations([1]), slowly))
    return [table]
