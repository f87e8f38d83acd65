"""From the keys of `driver: soapy` to a meter, which asks its child process for each reading."""

import logging
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from drivers.errors import DeviceError
from drivers.rig.channels.program import ProgramChannel
from drivers.rig.channels.request import Channel, Request, quoted
from drivers.rig.channels.stream import Framing
from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.section import Section
from drivers.rig.soapy.library import load_library
from drivers.rig.soapy.settings import ERROR, OFFSET_SHARE, PROMPT, WARNING, Settings
from drivers.rig.waits import CancellableWaits, Unanswered

_SAMPLE_RATE_HZ = 2e6  # RTL-SDR, HackRF, LimeSDR and USRP all have it
_DISCARD = 2**18  # two buffers of an RTL-SDR or a HackRF: the one being filled, and one on its way
_AVERAGE = 2**14  # the mean power of so many samples of noise spreads by under 0.05 dB
_AVERAGES = range(16, 2**24 + 1)  # enough for a window, and no more than 128 MB
_LOBE_BINS = 4  # the width of a tone under a Hann window
_TIMEOUT_S = 5.0  # as for GNU Radio; the default samples take 0.14 s
_BOOT_S = 30.0  # a USRP loads its firmware and FPGA image on opening
_REPLY_S = 1.0  # beyond `timeout_s`, for the child to say itself why it has no reading

log = logging.getLogger(__name__)


class SoapyMeter:
    def __init__(self, channel: Channel, boot_s: float, timeout_s: float) -> None:
        self._channel = channel
        self._boot_s = boot_s
        self._timeout_s = timeout_s
        self._warned: set[str] = set()

    def start(self) -> None:
        self._ask("start", self._boot_s, "boot_s")

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return []

    def read(self) -> float:
        return float(self._ask("read", self._timeout_s + _REPLY_S, "timeout_s"))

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


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Instrument]]:
    section, keys = sections[0], sections[0].keys
    if section.role != "meter":
        raise section.error("`driver: soapy` is for a meter", "driver")
    settings = _settings(section)
    section.refuse_keys(["unit"], "`driver: soapy`, which reads dBFS")
    keys.unit = "dBFS"
    with section.at("driver"):
        load_library()
    program = [sys.executable, "-P", "-m", "drivers.rig.soapy.server", msgspec.json.encode(settings).decode()]
    # The child must find this very copy of beamctl, installed or not.
    environment = {"PYTHONPATH": str(Path(__file__).parents[3]), "OPENBLAS_NUM_THREADS": "1"}
    channel = ProgramChannel(program, Path(), environment, Framing("\n", PROMPT, _BOOT_S), waits)
    return channel, [SoapyMeter(channel, keys.boot_s or _BOOT_S, settings.timeout_s)]


def _settings(section: Section) -> Settings:
    keys = section.keys
    # Without a driver's name, SoapySDR tries every module, and some of them search the network.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", keys.address or ""):
        raise section.error(
            "`address` must name the radio's driver, as in driver=rtlsdr,serial=0001", "address"
        )
    if not isinstance(keys.frequency_hz, float):
        raise section.error(
            "`frequency_hz` must be given: the signal's frequency at the radio", "frequency_hz"
        )
    rate_hz, average = keys.sample_rate_hz or _SAMPLE_RATE_HZ, keys.average or _AVERAGE
    if average not in _AVERAGES:
        raise section.error(f"`average` must be from {_AVERAGES[0]} to {_AVERAGES[-1]}", "average")
    narrowest_hz, widest_hz = _LOBE_BINS * rate_hz / average, 2 * OFFSET_SHARE * rate_hz
    if keys.bandwidth_hz is not None and not narrowest_hz <= keys.bandwidth_hz <= widest_hz:
        raise section.error(
            f"`bandwidth_hz` must be from {narrowest_hz:g} to {widest_hz:g}; "
            "for less, raise `average`, and for more, `sample_rate_hz`",
            "bandwidth_hz",
        )
    return Settings(
        arguments=keys.address or "",
        channel=keys.channel or 0,
        antenna=keys.antenna,
        frequency_hz=keys.frequency_hz,
        sample_rate_hz=rate_hz,
        bandwidth_hz=keys.bandwidth_hz,
        gain_db=keys.gain_db,
        discard=_DISCARD if keys.discard is None else keys.discard,
        average=average,
        timeout_s=keys.timeout_s or _TIMEOUT_S,
    )
