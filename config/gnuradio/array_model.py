#!/usr/bin/python3
"""A GNU Radio flowgraph that models a steered array, to try beamctl's closed loop with no hardware.

    beam messages -> ZMQ PULL Message Source -> sets the gain
    tone -> Multiply Const -> Add noise -> Throttle -> [Complex to Mag^2] -> ZMQ PUB Sink

Run it with the Python that has GNU Radio, then align with ../rigs/gnuradio.yaml. A message is a beam id,
a pair whose second half is one, or a dict with `tx`, `rx` or both. Beam i of 64 points at
-60 + 120 i / 63 degrees. The receiver is omni until it is steered, and beam 64 makes either end omni.
"""

import argparse
import signal

import numpy as np
import pmt
from gnuradio import analog, blocks, gr, zeromq

BEAM_AZIMUTHS_DEG = np.linspace(-60, 60, 64)
OMNI = len(BEAM_AZIMUTHS_DEG)
ELEMENTS = 16
OMNI_AMPLITUDE = 0.1
NOISE_AMPLITUDE = 0.001


def amplitude(beam, path_deg):
    """Return the response of a half-wavelength linear array to the path; 1 if it points straight at it."""
    if beam == OMNI:
        return OMNI_AMPLITUDE
    offset = np.sin(np.radians(BEAM_AZIMUTHS_DEG[beam])) - np.sin(np.radians(path_deg))
    return abs(np.exp(1j * np.pi * offset * np.arange(ELEMENTS)).mean())


class BeamControl(gr.basic_block):
    """Turns beam messages into a gain. With real hardware, this is the block that would steer it."""

    def __init__(self, set_gain, paths_deg, verbose):
        super().__init__(name="beam control", in_sig=None, out_sig=None)
        self.set_gain = set_gain
        self.paths_deg = paths_deg
        self.verbose = verbose
        self.beams = {"tx": OMNI, "rx": OMNI}
        self.message_port_register_in(pmt.intern("beam"))
        self.set_msg_handler(pmt.intern("beam"), self.steer)

    def steer(self, message):
        wanted = pmt.to_python(message)
        if not isinstance(wanted, dict):
            wanted = {"tx": wanted[1] if isinstance(wanted, tuple) else wanted}
        if any(end not in self.beams or beam not in range(OMNI + 1) for end, beam in wanted.items()):
            print(f"ignored {message}", flush=True)
            return
        self.beams |= {end: int(beam) for end, beam in wanted.items()}
        self.set_gain(np.prod([amplitude(beam, self.paths_deg[end]) for end, beam in self.beams.items()]))
        if self.verbose:
            print("tx {tx} rx {rx}".format(**self.beams), flush=True)


class ArrayModel(gr.top_block):
    def __init__(self, options):
        super().__init__("array model")
        tone = analog.sig_source_c(options.rate, analog.GR_COS_WAVE, options.rate / 10, 1)
        gain = blocks.multiply_const_cc(0)
        noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, NOISE_AMPLITUDE, 1)
        add = blocks.add_cc()
        chain = [tone, gain, add, blocks.throttle(gr.sizeof_gr_complex, options.rate)]
        if options.power:
            chain.append(blocks.complex_to_mag_squared())
        item_bytes = gr.sizeof_float if options.power else gr.sizeof_gr_complex
        if options.tags:
            chain.append(blocks.stream_to_tagged_stream(item_bytes, 1, 1000, "frame"))
        sink = zeromq.push_sink if options.push else zeromq.pub_sink
        self.samples = sink(item_bytes, 1, options.samples, 100, options.tags)
        self.connect(*chain, self.samples)
        self.connect(noise, (add, 1))

        source = zeromq.sub_msg_source if options.subscribe else zeromq.pull_msg_source
        self.messages = source(options.beams, 100, True)
        paths_deg = {"tx": options.azimuth, "rx": options.rx_azimuth}
        self.control = BeamControl(gain.set_k, paths_deg, options.verbose)
        self.msg_connect(self.messages, "out", self.control, "beam")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--beams", default="tcp://127.0.0.1:5600", help="endpoint to bind for beam messages")
    parser.add_argument("--samples", default="tcp://127.0.0.1:5601", help="endpoint to bind for samples")
    parser.add_argument("--azimuth", type=float, default=20, help="of the path at the transmitter, degrees")
    parser.add_argument("--rx-azimuth", type=float, default=-35, help="of the path at the receiver, degrees")
    parser.add_argument("--rate", type=float, default=1e6, help="samples a second")
    parser.add_argument("--power", action="store_true", help="send float power, not complex I/Q")
    parser.add_argument("--tags", action="store_true", help="pass stream tags")
    parser.add_argument("--push", action="store_true", help="use a PUSH sink, not a PUB sink")
    parser.add_argument("--subscribe", action="store_true", help="use a SUB message source, not a PULL one")
    parser.add_argument("--verbose", action="store_true", help="print the beams whenever they are set")
    options = parser.parse_args()

    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    flowgraph = ArrayModel(options)
    flowgraph.start()
    print(f"beams on {options.beams}, samples on {options.samples}; Ctrl-C stops", flush=True)
    signal.sigwait(endings)
    flowgraph.stop()
    flowgraph.wait()


if __name__ == "__main__":
    main()
