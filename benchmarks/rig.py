"""What a rig adds to a probe, and how long closing takes when a device has hung."""

import socket
import statistics
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

from drivers import open_radio
from tests.drivers.rig.devices import Array, HttpDevice, SerialDevice, TcpDevice, ZmqDevice, wait_until

PROBES = 2_000


def write_rig(folder, steerer, meter):
    path = folder / "rig.yaml"
    path.write_text(
        f"steerer: {{address: '{steerer.address}', beams: 64, expect: OK, beam: 'BEAM {{id}}', stop: OFF}}\n"
        f"meter: {{address: '{meter.address}', read: 'RSS?', unit: dBm}}\n"
    )
    return f"rig:{path}"


def probe_cost(folder):
    """Return the median seconds of a probe over TCP: through a rig, and on a bare socket, interleaved."""
    device, twin = TcpDevice(Array()), TcpDevice(Array())
    rig_s, bare_s = [], []
    with (
        open_radio(write_rig(folder, device, device)) as radio,
        socket.create_connection(("127.0.0.1", twin.port)) as bare,
    ):
        for _ in range(PROBES):
            started = perf_counter()
            radio.measure([1])
            middle = perf_counter()
            for command in (b"BEAM 1\n", b"RSS?\n"):
                bare.sendall(command)
                bare.recv(100)
            rig_s.append(middle - started)
            bare_s.append(perf_counter() - middle)
    return statistics.median(rig_s), statistics.median(bare_s)


def closing_time(folder, kind):
    """Return the seconds that closing takes while another thread waits on a steerer that never answers."""
    revived = threading.Event()
    steerer = kind(lambda _: revived.wait() and None)
    with ThreadPoolExecutor() as pool, open_radio(write_rig(folder, steerer, TcpDevice(Array()))) as radio:
        pool.submit(radio.measure, [1])
        wait_until(lambda: steerer.heard)
        started = perf_counter()
        radio.close()
        seconds = perf_counter() - started
    revived.set()
    steerer.stop()
    return seconds


def main():
    with tempfile.TemporaryDirectory() as name:
        rig_s, bare_s = probe_cost(Path(name))
        print(f"probe: {rig_s * 1e6:.0f} us, bare socket {bare_s * 1e6:.0f} us, ratio {rig_s / bare_s:.1f}")
        for kind in (SerialDevice, TcpDevice, ZmqDevice, HttpDevice):
            print(f"closing with a hung {kind.__name__}: {closing_time(Path(name), kind):.2f} s")


if __name__ == "__main__":
    main()
