"""The GNU Radio meter and steerer: against real GNU Radio, and against sockets that misbehave on cue."""

import json
import math
import subprocess
import threading
import time
from functools import partial

import numpy as np
import pytest
import yaml
import zmq

from controller import align
from drivers import DeviceError, open_radio
from drivers.rig.pmt import encode, skip
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import PATIENCE_S, Array, TcpDevice, ZmqDevice, wait_until

MODEL = shipped_dir("config") / "gnuradio"
# The beams nearest to the model's paths, at 20 and -35 degrees.
BEST_TX, BEST_RX = 42, 13
OMNI = 64


@pytest.fixture
def gnuradio_python(need_program):
    need_program("gnuradio-config-info", "gnuradio")
    return "/usr/bin/python3"


class Flowgraph:
    """The example flowgraph, running. `beams` and `samples` are the addresses of its source and its sink."""

    def __init__(self, python, folder, flags):
        beams, samples = f"ipc://{folder}/beams", f"ipc://{folder}/samples"
        self.beams, self.samples = f"zmq+{beams}", f"zmq+{samples}"
        command = [python, MODEL / "array_model.py", "--beams", beams, "--samples", samples, "--verbose"]
        self._process = subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, text=True)
        assert any(line.startswith("beams on") for line in self._process.stdout)
        self._lines = []
        self._reader = threading.Thread(target=self._lines.extend, args=[self._process.stdout])
        self._reader.start()

    def keep_pace_with(self, radio):
        """Have each probe wait until its beams are set: on a busy machine no `settle_s` is long enough."""

        def probe(measure, select, wanted):
            select(*wanted)
            tx_beam, rx_beam = (*wanted, OMNI)[:2]
            wait_until(lambda: self._lines[-1:] == [f"tx {tx_beam} rx {rx_beam}\n"])
            return measure([wanted if len(wanted) == 2 else tx_beam])[0]

        if hasattr(radio, "rx_codebook"):
            probe_pair = partial(probe, radio.measure_pairs, radio.select_pair)
            radio.measure_pairs = lambda pairs: list(map(probe_pair, pairs))
        else:
            probe_beam = partial(probe, radio.measure, radio.select)
            radio.measure = lambda beams: [probe_beam((beam,)) for beam in beams]

    def stop(self):
        self._process.terminate()
        self._reader.join(PATIENCE_S)
        self._process.communicate(timeout=PATIENCE_S)


@pytest.mark.parametrize("example", ["gnuradio.yaml", "gnuradio-pair.yaml"])
def test_closed_loop_of_the_example_rigs(serve, gnuradio_python, short_dir, rig_file, example):
    flowgraph = serve(Flowgraph, gnuradio_python, short_dir, [])
    text = (MODEL.parent / "rigs" / example).read_text().replace("../gnuradio", str(MODEL))
    text = text.replace("zmq+tcp://127.0.0.1:5600", flowgraph.beams)
    content = yaml.safe_load(text.replace("zmq+tcp://127.0.0.1:5601", flowgraph.samples))
    with open_radio(rig_file(**content)) as radio:
        flowgraph.keep_pace_with(radio)
        found = align(radio, sigma_db=0.2)
    # The next beam on either side is within 1 dB of the best.
    assert found.beam == pytest.approx(BEST_TX, abs=1)
    assert found.rx_beam == (pytest.approx(BEST_RX, abs=1) if "pair" in example else None)


def test_closed_loop_with_tagged_power_a_push_sink_and_a_sub_source(
    serve, gnuradio_python, short_dir, rig_file
):
    flowgraph = serve(Flowgraph, gnuradio_python, short_dir, ["--power", "--tags", "--push", "--subscribe"])
    steerer = {"address": flowgraph.beams, "socket": "pub", "message": ["beam", "{id}"], "beams": 64}
    # Three buffers of complex samples and two of floats lie between the array and the sink.
    discard = 3 * 8_192 + 2 * 16_384
    meter = {"address": flowgraph.samples, "socket": "pull", "samples": "float", "discard": discard}
    driver = {"driver": "gnuradio"}
    with open_radio(rig_file(steerer=driver | steerer, meter=driver | meter)) as radio:
        flowgraph.keep_pace_with(radio)
        readings_db = radio.measure([BEST_TX, 10, BEST_TX - 2])
    # A 16-element array's pattern at these beams' offsets from the path, and 20 dB for the omni receiver.
    offsets = np.sin(np.radians([20, -60 + 1200 / 63, -60 + 4800 / 63])) - np.sin(np.radians(20))
    pattern = np.sinc(16 * offsets / 2) / np.sinc(offsets / 2)
    assert readings_db == pytest.approx(10 * np.log10(0.01 * pattern**2 + 1e-6), abs=0.3)


def test_pmts_of_every_type_agree_with_gnu_radio(gnuradio_python):
    script = """
import sys, pmt
print(repr(pmt.to_python(pmt.deserialize_str(bytes.fromhex(sys.argv[1])))))
values = [pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.from_uint64(7), pmt.make_vector(2, pmt.PMT_T)]
values += map(pmt.to_pmt, [3, 2**40, 0.5, 1j, "rx_time", (1, "a"), {"a": {"b": 1}, "c": 2}])
for kind in "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split():
    values.append(getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]))
for value in values:
    print(pmt.serialize_str(value).hex())
"""
    sent = {"tx": 5, "hz": 60 * 10**9, "angle": -1.5, "mode": "on"}
    command = [gnuradio_python, "-c", script, encode(sent).hex()]
    received, *serialised = subprocess.check_output(command, text=True, timeout=120).splitlines()
    assert json.loads(received.replace("'", '"')) == sent
    assert [2 * skip(bytes.fromhex(text) + bytes(9)) for text in serialised] == list(map(len, serialised))
    assert len(serialised) == 24


class Sink(ZmqDevice):
    """A PUB sink. It sends `answer()`, a list of messages, once to each new subscriber."""

    kind = zmq.XPUB

    def serve(self):
        with self._socket:
            self._socket.xpub_verbose = 1
            while not self.stopping.is_set():
                if self._socket.poll(10) and self._socket.recv().startswith(b"\x01"):
                    for message in self.answer():
                        self._socket.send_multipart(message if isinstance(message, list) else [message])


def floats(*values):
    return np.array(values, np.float32).tobytes()


@pytest.fixture
def sink_rig(serve, rig_file):
    def write(answer, **keys):
        steerer = {"address": serve(TcpDevice, Array()).address, "beams": 8, "beam": "BEAM {id}"}
        meter = {"driver": "gnuradio", "samples": "float", "discard": 0, "average": 2, **keys}
        return rig_file(steerer=steerer, meter={"address": serve(Sink, answer).address, **meter})

    return write


@pytest.mark.parametrize(
    ("messages", "keys", "rss_db"),
    [
        ([floats(9, 9), floats(9, 50), floats(150, 9)], {"discard": 3}, 20),
        ([floats(3, 4, 0, -5)], {"samples": "complex", "unit": "mW", "offset_db": -3}, 10.979),
        ([floats(3, 4, 0, -5)], {"samples": "complex", "unit": "amplitude"}, 13.979),
        ([floats(-10, -30)], {"unit": "dBFS"}, -12.967),
        ([[b"noise", floats(9, 9)], [b"power", floats(1, 1)]], {"key": "power"}, 0),
        ([[b"any key", floats(10, 10)]], {}, 10),
        ([floats(0, 0)], {}, math.nan),
        ([floats(1, math.nan)], {}, math.nan),
    ],
)
def test_exactly_the_wanted_samples_are_averaged_as_linear_power(sink_rig, messages, keys, rss_db):
    with open_radio(sink_rig(lambda: messages, **keys)) as radio:
        assert radio.measure([1]) == [pytest.approx(rss_db, abs=0.001, nan_ok=True)]


def test_a_backlog_of_any_size_is_never_counted(sink_rig):
    levels, published = iter([100, 1]), threading.Event()

    def burst():
        yield from [floats(*[next(levels)] * 4096)] * 900
        published.set()

    with open_radio(sink_rig(burst)) as radio:
        assert radio.measure([1]) == [20]
        assert published.wait(PATIENCE_S)
        assert radio.measure([2]) == [0]


def test_a_push_sink_is_not_stalled_between_readings(serve, array_rig, short_dir):
    meter = {"driver": "gnuradio", "socket": "pull", "samples": "float", "read": None, "unit": None}
    rig = array_rig(serve(TcpDevice, Array()), meter=meter | {"address": f"zmq+ipc://{short_dir}/samples"})
    with zmq.Context.instance().socket(zmq.PUSH) as sink:
        sink.linger, sink.sndtimeo = 0, PATIENCE_S * 1000
        sink.bind(f"ipc://{short_dir}/samples")
        with open_radio(rig):
            for _ in range(10_000):
                sink.send(bytes(4096))
            assert sink.poll(PATIENCE_S * 1000, zmq.POLLOUT)


@pytest.mark.parametrize(
    ("messages", "keys", "message"),
    [
        ([floats(-60, -61)], {}, "power of -61; for samples in dB set `unit: dB`"),
        ([floats(1, 2, 3)], {"samples": "complex"}, "set `samples` to the sink's type"),
        ([b"\xf0\x5f\x01" + bytes(8) + b"\x01" + bytes(15) + b"\x77"], {}, "bad stream tags"),
        ([floats(1)], {"timeout_s": 2}, "sent 1 of the 2 samples.*lower `discard`"),
        ([], {"timeout_s": 0.1}, "sent 0 of the 2 samples.*check `key`"),
    ],
)
def test_a_stream_that_does_not_fit_the_rig_file(sink_rig, messages, keys, message):
    with open_radio(sink_rig(lambda: messages, **keys)) as radio, pytest.raises(DeviceError, match=message):
        radio.measure([1])


@pytest.mark.parametrize("kind", ["push", "pub"])
def test_no_message_is_lost_to_a_source_that_joins_late(rig_file, flat_meter, short_dir, tmp_path, kind):
    (tmp_path / "beams.csv").write_text("id,azimuth,mode\n0,-30,wide\n1,30,7\n")
    steerer = {
        "driver": "gnuradio",
        "address": f"zmq+ipc://{short_dir}/beams",
        "socket": kind,
        "bind": True,
        "codebook": "beams.csv",
        "message": {"angle": "{azimuth}", "mode": "{mode}"},
        "start_message": ["gain", "0.5"],
        "stop_message": "stop",
    }
    received = []

    def join_late():
        wait_until((short_dir / "beams").exists)
        time.sleep(0.1)
        with zmq.Context.instance().socket(zmq.SUB if kind == "pub" else zmq.PULL) as source:
            source.rcvtimeo = PATIENCE_S * 1000
            if kind == "pub":
                source.subscribe(b"")
            source.connect(f"ipc://{short_dir}/beams")
            received.extend(source.recv() for _ in range(4))

    joiner = threading.Thread(target=join_late)
    joiner.start()
    with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
        radio.measure([0, 1])
    joiner.join()
    sent = [("gain", 0.5), {"angle": -30.0, "mode": "wide"}, {"angle": 30.0, "mode": 7}, "stop"]
    assert received == list(map(encode, sent))


def test_a_flowgraph_that_has_gone_is_an_error(rig_file, flat_meter, short_dir):
    steerer = {"driver": "gnuradio", "address": f"zmq+ipc://{short_dir}/beams", "beams": 8}
    with zmq.Context.instance().socket(zmq.PULL) as source:
        source.bind(f"ipc://{short_dir}/beams")
        with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
            radio.select(3)
            assert source.recv() == encode(3)
            source.close()
            with pytest.raises(DeviceError, match="the flowgraph has left"):
                wait_until(lambda: radio.select(4))
