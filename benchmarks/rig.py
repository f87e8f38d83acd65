"""What a rig adds to a probe, and what a station's dead meter costs the others."""

import socket
import statistics
import tempfile
from pathlib import Path
from time import perf_counter, sleep

from benchmarks.table import Table
from drivers import open_radio
from tests.drivers.rig.devices import Array, TcpDevice


def rig(folder, array, meters):
    steerer = {"address": array.address, "beams": 64, "expect": "OK", "beam": "BEAM {id}"}
    Path(folder, "rig.yaml").write_text(str({"steerer": steerer, **meters}))
    return open_radio(f"rig:{folder}/rig.yaml")


def meter(answer):
    return {"address": TcpDevice(answer).address, "read": "RSS?", "unit": "dBm"}


def median_s(probe, count):
    def timed():
        began = perf_counter()
        probe()
        return perf_counter() - began

    return statistics.median(timed() for _ in range(count))


def slowly(_command):
    sleep(0.02)
    return "-50\n"


def tables():
    table = Table(["Probe", "Time, ms", "Against", "Ratio"])

    def add(name, seconds, base, base_s, most):
        table.add(name, f"{seconds * 1e3:.2f}", base, f"{seconds / base_s:.1f}")
        table.require(seconds / base_s <= most, f"at most {most}")

    with tempfile.TemporaryDirectory() as folder:
        with socket.create_connection(("127.0.0.1", TcpDevice(Array()).port)) as bare:
            lines = (b"BEAM 1\n", b"RSS?\n")
            bare_s = median_s(lambda: [bare.sendall(line) or bare.recv(100) for line in lines], 2_000)
        with rig(folder, TcpDevice(Array()), {"meter": meter(Array())}) as radio:
            add("over TCP", median_s(lambda: radio.measure([1]), 2_000), "a bare socket", bare_s, 10)
        for name, last in (("8 stations", slowly), ("8 stations, one dead", lambda _: None)):
            meters = {f"s{index}": meter(slowly if index else last) for index in range(8)}
            with rig(folder, TcpDevice(Array()), {"meters": meters}) as radio:
                add(name, median_s(lambda: radio.measure_stations([1]), 100), "one 20 ms reading", 0.02, 1.5)
    return [table]
