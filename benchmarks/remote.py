"""The daemon on a still link whose transmitter is shared over a slow network that loses messages."""

import random
import socketserver
import subprocess
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from threading import Event, Thread
from time import monotonic, sleep

import yaml
import zmq

from benchmarks.latency import BEAMCTL, server
from benchmarks.table import Table
from drivers import open_radio

DELAY_S, LOSS, WATCH_S = 0.05, 0.01, 35.0


class Instruments(socketserver.StreamRequestHandler):
    """Both arrays and the meter of a simulated link. `server.state` is what they were last told."""

    def handle(self) -> None:
        state = self.server.state
        for line in self.rfile:
            verb, *beam = line.decode().split()
            reply = "OK"
            if verb == "RSS?":
                reply = self.server.link.measure_pairs([(state["TX"], state["RX"])])[0]
            elif beam:
                state[verb] = int(beam[0])
            else:
                state["switched"].append(verb)
            self.wfile.write(f"{reply}\n".encode())


def relay(near: zmq.Socket, far: zmq.Socket, done: Event, cut: Event) -> None:
    """Pass messages both ways, each late, and lose some; while the line is `cut`, all."""
    chance, under_way = random.Random(1).random, deque()
    with near, far:
        while not done.is_set():
            for source in zmq.select([near, far], [], [], 0.002)[0]:
                frames = source.recv_multipart()
                if chance() >= LOSS and not cut.is_set():
                    under_way.append((monotonic() + DELAY_S, far if source is near else near, frames))
            while under_way and under_way[0][0] <= monotonic():
                _, target, frames = under_way.popleft()
                target.send_multipart(frames)


def tables() -> Iterator[Table]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def write(name: str, **content: object) -> Path:
            (folder / name).write_text(yaml.safe_dump(content))
            return folder / name

        link = stack.enter_context(open_radio("sim,beams=16,rx_beams=16,omni=0,sigma=0.5"))
        state, parts = {"TX": 0, "RX": 0, "switched": []}, {}
        for end in ("TX", "RX"):
            stand_in = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Instruments))
            stand_in.state, stand_in.link = state, link
            Thread(target=stand_in.serve_forever).start()
            stack.callback(stand_in.shutdown)
            address = "tcp://{}:{}".format(*stand_in.server_address)
            parts[end] = {"address": address, "beams": 16, "expect": "OK", "beam": end + " {id}"}
        half = write("far.yaml", steerer=parts["TX"] | {"start": "ON", "stop": "OFF"})
        where = "--device", f"rig:{half}", "--listen", f"zmq+ipc://{folder}/far"
        shared = stack.enter_context(server(BEAMCTL, "share", *where))
        near, far = (zmq.Context.instance().socket(kind) for kind in (zmq.ROUTER, zmq.DEALER))
        near.bind(f"ipc://{folder}/near")
        far.connect(shared.removeprefix("zmq+"))
        done, cut = Event(), Event()
        Thread(target=relay, args=(near, far, done, cut)).start()
        stack.callback(done.set)
        steerer = {"driver": "remote", "address": f"zmq+ipc://{folder}/near"}
        meter = {"address": parts["RX"]["address"], "read": "RSS?", "unit": "dBm"}
        rig = write("near.yaml", steerer=steerer, rx_steerer=parts["RX"], meter=meter)
        links = {"roof": {"device": f"rig:{rig}", "sigma_db": 0.5}}
        config = "--config", write("d.yaml", links=links, metrics={"listen": "off"})
        daemon = stack.enter_context(subprocess.Popen([BEAMCTL, "serve", *config], stderr=subprocess.DEVNULL))
        stack.callback(daemon.terminate)
        subprocess.run([BEAMCTL, "wait", *config, "--timeout", "60"], check=True, capture_output=True)

        truth_db, until, on_pair = link.true_rss_db(), monotonic() + WATCH_S, []
        while monotonic() < until:
            on_pair.append(truth_db[state["TX"], state["RX"]] >= truth_db.max() - 1)
            sleep(0.002)
        share, cycles = sum(on_pair) / len(on_pair), state["switched"].count("ON") - 1
        cut.set()
        began = monotonic()
        while state["switched"][-1] == "ON" and monotonic() < began + 20:
            sleep(0.01)
        off_s = monotonic() - began
    table = Table(["Time on the right pair", "RF cycles", "RF off after a split"])
    table.add(f"{share:.1%}", cycles, f"{off_s:.1f} s")
    table.require(share >= 0.95 and not cycles and off_s <= 10, "at least 95%, no cycle, and off within 10 s")
    yield table
