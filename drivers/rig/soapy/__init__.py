"""`driver: soapy`: any SDR that SoapySDR drives, as a power meter.

The radio's own driver is native code that can hang or crash when the radio is unplugged. So it runs in a
child process (server.py), and beamctl lives on to send the transmitter its stop commands.
"""

import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import msgspec

from drivers.errors import DeviceError
from drivers.rig.channels.program import ProgramChannel
from drivers.rig.channels.request import LineKeys, Request, quoted
from drivers.rig.meter import Meter, ReadingKeys
from drivers.rig.section import Section
from drivers.rig.soapy.server import ERROR, OFFSET_SHARE, PROMPT, WARNING, SoapyKeys, load_library
from drivers.rig.waits import Unanswered

KEYS = {"meter": (SoapyKeys, ReadingKeys)}
_LOBE_BINS = 4  # the width of a tone under a Hann window
_REPLY_S = 1.0  # beyond `timeout_s`, for the child to say itself why it has no reading

log = logging.getLogger(__name__)


class SoapyMeter(Meter):
    unit = "dBFS"

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        self._keys = keys = section.keys(SoapyKeys)
        # Without a driver's name, SoapySDR tries every module, and some of them search the network.
        if not re.search(r"(^|,)\s*driver\s*=\s*\w", keys.address):
            raise section.error("`address` must name the radio's driver, as in driver=rtlsdr,serial=1")
        low_hz = _LOBE_BINS * keys.sample_rate_hz / keys.average
        high_hz = 2 * OFFSET_SHARE * keys.sample_rate_hz
        if keys.bandwidth_hz is not None and not low_hz <= keys.bandwidth_hz <= high_hz:
            remedy = "for less, raise `average`, and for more, `sample_rate_hz`"
            raise section.error(f"`bandwidth_hz` must be from {low_hz:g} to {high_hz:g}; {remedy}")
        with section.at("driver"):
            load_library()
        main = f"from {__name__}.server import main; main()"
        program = [sys.executable, "-P", "-c", main, msgspec.json.encode(keys).decode()]
        # The child must find this very copy of beamctl, installed or not.
        environment = {"PYTHONPATH": str(Path(__file__).parents[3]), "OPENBLAS_NUM_THREADS": "1"}
        self.channel = ProgramChannel(program, Path(), LineKeys(environment, prompt=PROMPT))
        self._warned: set[str] = set()

    def start(self) -> None:
        self._ask("start", self._keys.boot_s, "boot_s")

    def read(self) -> float:
        return float(self._ask("read", self._keys.timeout_s + _REPLY_S, "timeout_s"))

    def _ask(self, command: str, timeout_s: float, key: str) -> str:
        try:
            lines = self.channel.ask(Request(command, timeout_s))
        except DeviceError as error:
            cause = str(error).partition(" ended")[2].partition("; try")[0]
            fault = f"ended{cause}; check that the radio is plugged in"
            if isinstance(error, Unanswered):
                fault = f"hangs; plug the radio in again, or raise `{key}`"
            raise DeviceError(f"the radio's driver {fault}") from error
        for kind, _, text in (line.partition(": ") for line in lines):
            if kind == command:
                return text
            if kind == ERROR:
                raise DeviceError(text)
            if kind == WARNING and text not in self._warned:
                self._warned.add(text)
                log.warning("meter: %s", text)
        raise DeviceError(f"the radio's driver said {quoted(lines)}; open the rig again")


def identity(section: Section) -> str:
    return f"the SDR of the {section.name}"


def build(sections: Sequence[Section]) -> tuple[ProgramChannel, list[SoapyMeter]]:
    return (meter := SoapyMeter(sections[0])).channel, [meter]
