"""From the keys of `driver: soapy` to a meter, which asks its child process for each reading."""

import logging
import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import msgspec

from drivers.errors import DeviceError
from drivers.rig.channels.program import Child, ProgramChannel
from drivers.rig.channels.request import Channel, Request, quoted
from drivers.rig.channels.stream import Framing
from drivers.rig.interfaces import Connection, Instrument, Meter
from drivers.rig.readings import ReadingKeys
from drivers.rig.section import Section
from drivers.rig.soapy.library import load_library
from drivers.rig.soapy.server import ERROR, OFFSET_SHARE, PROMPT, WARNING, SoapyKeys
from drivers.rig.waits import CancellableWaits, Unanswered

KEYS = {"meter": (SoapyKeys, ReadingKeys)}
_LOBE_BINS = 4  # the width of a tone under a Hann window
_PYTHON_S = 30.0  # for the child to come to its first prompt
_REPLY_S = 1.0  # beyond `timeout_s`, for the child to say itself why it has no reading

log = logging.getLogger(__name__)


class SoapyMeter(Meter):
    unit = "dBFS"

    def __init__(self, channel: Channel, keys: SoapyKeys) -> None:
        self._channel, self._keys = channel, keys
        self._warned: set[str] = set()

    def start(self) -> None:
        self._ask("start", self._keys.boot_s, "boot_s")

    def read(self) -> float:
        return float(self._ask("read", self._keys.timeout_s + _REPLY_S, "timeout_s"))

    def _ask(self, command: str, timeout_s: float, key: str) -> str:
        try:
            lines = self._channel.ask(Request(command, timeout_s))
        except Unanswered as error:
            raise DeviceError(
                f"the radio's driver hangs; plug the radio in again, or raise `{key}`"
            ) from error
        except DeviceError as error:
            cause = str(error).partition(" ended")[2].partition("; try")[0]
            raise DeviceError(
                f"the radio's driver ended{cause}; check that the radio is plugged in"
            ) from error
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


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Instrument]]:
    section, keys = sections[0], sections[0].keys(SoapyKeys)
    # Without a driver's name, SoapySDR tries every module, and some of them search the network.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", keys.address):
        raise section.error("`address` must name the radio's driver, as in driver=rtlsdr,serial=1", "address")
    low_hz, high_hz = _LOBE_BINS * keys.sample_rate_hz / keys.average, 2 * OFFSET_SHARE * keys.sample_rate_hz
    if keys.bandwidth_hz is not None and not low_hz <= keys.bandwidth_hz <= high_hz:
        remedy = "for less, raise `average`, and for more, `sample_rate_hz`"
        raise section.error(
            f"`bandwidth_hz` must be from {low_hz:g} to {high_hz:g}; {remedy}", "bandwidth_hz"
        )
    with section.at("driver"):
        load_library()
    program = [sys.executable, "-P", "-m", "drivers.rig.soapy.server", msgspec.json.encode(keys).decode()]
    # The child must find this very copy of beamctl, installed or not.
    environment = {"PYTHONPATH": str(Path(__file__).parents[3]), "OPENBLAS_NUM_THREADS": "1"}
    launch = partial(Child, program, Path(), environment, waits)
    channel = ProgramChannel(launch, Framing("\n", PROMPT, _PYTHON_S), waits)
    return channel, [SoapyMeter(channel, keys)]
