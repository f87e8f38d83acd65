"""A Phaser for tests: Debian's real iiod on made-up sysfs trees, with a model of the array behind them.

Each connection to a loopback port gets its own `iiod -i`, in namespaces where folders cover /sys and /dev.
Files neither check nor latch what is written, so the model does.
"""

import array
import fcntl
import os
import signal
import socket
import subprocess
import termios
import threading
import time
from contextlib import suppress

import numpy as np

IN_NAMESPACES = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c"]
COVER = 'mount --bind "$1/sys" /sys && mount --bind "$1/dev" /dev && exec "$2" -i'
PINS = "DIV_S0 RX_LOAD TR DIV_S1 DIV_S2 DIV_MR VCTRL_1 VCTRL_2 TX_SW BURST"
CHIP_SWITCHES = "sequencer beam_mem bias_mem rx_vga rx_vm rx_lna tx_vga tx_vm tx_drv lna_bias_out"
CHIP_SETTINGS = """rx_load_spi tx_load_spi reset pol tr_source tr_spi rx_en tx_en sw_drv_en_pol sw_drv_en_tr
    sw_drv_tr_state bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv"""
PLL_SETTINGS = (
    "frequency powerdown frequency_deviation_range frequency_deviation_step frequency_deviation_time"
)
PLL_DEBUG = """delay-start-word delay-clk-sel-pfd-x-clk1-enable delay-start-enable ramp-delay-enable
    txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable"""
WIRING = [(chip, channel) for chip in ("BEAM1", "BEAM0") for channel in (2, 3, 0, 1)]


def zeros(pattern, words):
    return {pattern.format(word): 0 for word in (words.split() if isinstance(words, str) else words)}


class Server:
    """One computer's IIO devices. While `silent`, it takes connections and never answers."""

    def __init__(self, root, iiod):
        self.root, self.iiod, self.folders, self.processes, self.silent = root, iiod, {}, [], False
        for folder in ("sys/class/hwmon", "dev"):
            (root / folder).mkdir(parents=True)
        self._ignored = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"ip:127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def add(self, name, files, debug=(), label=None):
        device = f"iio:device{len(self.folders)}"
        self.folders[label or name] = folder = self.root / "sys/bus/iio/devices" / device
        paths = {folder / file: value for file, value in (files | {"name": name}).items()}
        paths |= {self.root / "sys/kernel/debug/iio" / device / file: 0 for file in debug}
        for path, value in (paths | ({folder / "label": label} if label else {})).items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")
        return device

    def read(self, device, file):
        return (self.folders[device] / file).read_text().strip("\0\n")

    def write(self, device, file, value):
        (self.folders[device] / file).write_text(f"{value}\n")

    def signal(self, number):
        for process in self.processes:
            process.send_signal(number)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        for connection in (self._listener, *self._ignored):
            connection.close()
        self.signal(signal.SIGKILL)
        for process in self.processes:
            process.wait()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                if self.silent:
                    self._ignored.append(connection)
                    continue
                with connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    command = [*IN_NAMESPACES, COVER, "sh", self.root, self.iiod]
                    self.processes.append(
                        subprocess.Popen(
                            command, stdin=connection, stdout=connection, stderr=subprocess.DEVNULL
                        )
                    )


class Phaser:
    """It starts as a radar script would leave it: transmitting, attenuated, and with automatic gain."""

    def __init__(self, root, iiod, receivers=2):
        self.rng = np.random.default_rng(3)
        self.errors = np.exp(2j * np.pi * self.rng.random(8)) * self.rng.uniform(0.8, 1.2, 8)
        self.azimuth_deg, self.frequency_hz, self.amplitude = 0.0, 10.4137e9, 100.0
        self.spur = 4.0
        self._latched = np.zeros(8, complex)
        self.board, self.pluto = Server(root / "board", iiod), Server(root / "pluto", iiod)
        self._add_board()
        fifo = root / "pluto/dev" / self._add_pluto(receivers)
        os.mkfifo(fifo)
        self.sampling = receivers == 2
        self._fifo, self._closed = os.open(fifo, os.O_RDWR), False
        self._sampler = threading.Thread(target=self._sample, daemon=True)
        self._sampler.start()

    def rig(self, steerer="", meter="frequency_hz: 10.4137e9", timeout_s=30):
        path = self.board.root.parent / "phaser.yaml"
        shared = f"driver: phaser, timeout_s: {timeout_s}, stop_timeout_s: {timeout_s}"
        path.write_text(
            f"steerer: {{{shared}, address: '{self.board.uri}', {steerer}}}\n"
            f"meter: {{{shared}, address: '{self.pluto.uri}', {meter}}}\n"
        )
        return f"rig:{path}"

    def pin(self, name):
        return self.board.read("one-bit-adc-dac", f"out_voltage{PINS.split().index(name)}_raw")

    def transmit_paths(self):
        """Return those that are on."""
        gains = [self.pluto.read("ad9361-phy", f"out_voltage{n}_hardwaregain") for n in (0, 1)]
        tones = [self.pluto.read("cf-ad9361-dds-core-lpc", f"out_altvoltage{n}_raw") for n in range(8)]
        on = {
            "mixer": self.pin("VCTRL_2") != "0",
            "gain": gains != ["-88.0"] * 2,
            "tones": tones != ["0"] * 8,
        }
        return {path for path in on if on[path]}

    def close(self):
        self._closed = True
        self._sampler.join()
        self.board.close()
        self.pluto.close()
        os.close(self._fifo)

    def _add_board(self):
        ramps = {"out_altvoltage0_ramp_mode": "disabled", "out_altvoltage0_ramp_mode_available": "disabled"}
        self.board.add(
            "adf4159", zeros("out_altvoltage0_{}", PLL_SETTINGS) | ramps, zeros("adi,{}", PLL_DEBUG)
        )
        monitor = {f"in_voltage{n}_{part}": 1 for n in range(8) for part in ("raw", "scale")}
        monitor |= zeros("in_temp0_{}", "raw mean_raw scale") | {
            "in_voltage4_raw": 1740,
            "in_voltage7_raw": 1300,
        }
        self.board.add("ad7291", monitor)
        pins = {f"out_voltage{n}_label": name for n, name in enumerate(PINS.split())}
        pins |= {f"out_voltage{n}_raw": 1 for n in range(10)} | {"in_voltage0_label": "MUXOUT"}
        self.board.add("one-bit-adc-dac", pins | {"in_voltage0_raw": 0})
        for number in (0, 1):
            files = zeros("{}", CHIP_SETTINGS) | zeros("{}_enable", CHIP_SWITCHES)
            for setting in ("phase", "hardwaregain", "attenuation", "powerdown"):
                files |= zeros(f"in_voltage{{}}_RX_{setting}", range(4))
            self.board.add(f"adar1000_{number}", files, ["direct_reg_access"], f"BEAM{number}")

    def _add_pluto(self, receivers):
        files = {"in_voltage_sampling_frequency": 30720000, "out_altvoltage0_RX_LO_frequency": 2400000000}
        files |= {"out_altvoltage0_RX_LO_powerdown": 0}  # libiio needs two files to see the name RX_LO
        files |= {"filter_fir_config": 0, "in_out_voltage_filter_fir_en": 0}
        for n in range(receivers):
            files |= {f"in_voltage{n}_gain_control_mode": "slow_attack", f"in_voltage{n}_hardwaregain": 71}
            files |= {f"out_voltage{n}_hardwaregain": -10}
        debug = "initialize adi,frequency-division-duplex-mode-enable adi,ensm-enable-txnrx-control-enable"
        self.pluto.add("ad9361-phy", files, debug.split())
        self.pluto.add("cf-ad9361-dds-core-lpc", {f"out_altvoltage{n}_raw": 1 for n in range(8)})
        files = zeros("buffer/{}", "enable length watermark")
        for n in range(2 * receivers):
            scan = f"scan_elements/in_voltage{n}"
            files |= {f"{scan}_en": 0, f"{scan}_index": n, f"{scan}_type": "le:S12/16>>0"}
        return self.pluto.add("cf-ad9361-lpc", files)

    def _sample(self):
        """Keep one buffer waiting, as the kernel does. So the first one after a change is stale."""
        waiting = array.array("i", [0])
        while not self._closed:
            fcntl.ioctl(self._fifo, termios.FIONREAD, waiting)
            if waiting[0] or not self.sampling:
                time.sleep(0.001)
                continue
            with suppress(ValueError):  # a file that is being written is empty for a moment
                os.write(self._fifo, self._buffer())

    def _buffer(self):
        for chip in ("BEAM0", "BEAM1"):
            if self.board.read(chip, "rx_load_spi") == "1":
                self.board.write(chip, "rx_load_spi", 0)
                for element in (n for n in range(8) if WIRING[n][0] == chip):
                    self._latched[element] = self._weight(*WIRING[element])
        lag = 2 * np.pi * 0.014 * self.frequency_hz / 299_792_458 * np.sin(np.radians(self.azimuth_deg))
        fields = self.amplitude * self._latched * self.errors * np.exp(-1j * lag * np.arange(8))
        oscillator_hz = 4 * float(self.board.read("adf4159", "out_altvoltage0_frequency"))
        centre_hz = float(self.pluto.read("ad9361-phy", "out_altvoltage0_RX_LO_frequency"))
        tone_hz = oscillator_hz - self.frequency_hz - centre_hz
        turns = np.arange(1024) / float(self.pluto.read("ad9361-phy", "in_voltage_sampling_frequency"))
        tone = np.exp(2j * np.pi * tone_hz * turns) * (abs(tone_hz) < 9e6) * (self.pin("VCTRL_1") == "1")
        gains_db = [float(self.pluto.read("ad9361-phy", f"in_voltage{n}_hardwaregain")) for n in (0, 1)]
        samples = np.outer(
            tone, np.array([fields[4:].sum(), fields[:4].sum()]) * 10 ** (np.array(gains_db) / 20)
        )
        # The receiver's own spike at the centre, and a spur.
        samples += (900 + self.spur * np.exp(2j * np.pi * 5e6 * turns))[:, None]
        parts = samples.view(float) + self.rng.normal(0, 3, (1024, 4))
        return np.clip(parts.round(), -2048, 2047).astype("<i2").tobytes()

    def _weight(self, chip, channel):
        phase_deg, gain, unattenuated, off = (
            float(self.board.read(chip, f"in_voltage{channel}_RX_{setting}"))
            for setting in ("phase", "hardwaregain", "attenuation", "powerdown")
        )
        size = gain / 127 * (1 if unattenuated else 0.1) * (1 - off)
        return size * np.exp(1j * np.radians(round(phase_deg / 2.8125) * 2.8125))
