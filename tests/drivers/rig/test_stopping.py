"""No transmitter stays on, however the rig is left."""

import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

from drivers import DeviceError, open_radio
from drivers.errors import StopError
from drivers.rig import switch_off, unopened_rig
from tests.drivers.rig.devices import (
    PATIENCE_S,
    Array,
    HttpDevice,
    SerialDevice,
    TcpDevice,
    ZmqDevice,
    wait_until,
)


@pytest.fixture
def launch():
    """Start a process in a group of its own, as a terminal does, so that the group can be signalled."""
    started = []

    def start(*command):
        started.append(subprocess.Popen(command, process_group=0, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_the_last_rig_to_close_gives_the_signals_back(serve, array_rig):
    before = signal.signal(signal.SIGUSR2, signal.SIG_DFL)
    try:
        with open_radio(array_rig(serve(TcpDevice, Array()))):
            assert signal.getsignal(signal.SIGUSR2) != signal.SIG_DFL
        assert signal.getsignal(signal.SIGUSR2) == signal.SIG_DFL
    finally:
        signal.signal(signal.SIGUSR2, before)


def test_after_an_error_in_the_callers_code(serve, array_rig):
    device = serve(TcpDevice, Array())
    with pytest.raises(ZeroDivisionError), open_radio(array_rig(device)) as radio:
        raise ZeroDivisionError
    radio.close()
    assert device.heard == ["ON", "OFF"]
    with pytest.raises(DeviceError, match="closed"):
        radio.measure([1])


def test_after_a_start_that_fails_half_way(serve, array_rig):
    array, meter = serve(TcpDevice, Array(TUNE="ERR no lock\n")), serve(SerialDevice, Array())
    keys = {"start": "ON", "stop": "OFF", "expect": "OK"}
    rig = array_rig(array, meter, {"start": ["ON", "TUNE", "NEVER"], "error": "ERR"}, keys)
    with pytest.raises(DeviceError, match="no lock"), open_radio(rig):
        pass
    assert (array.heard, meter.heard) == (["ON", "TUNE", "OFF"], ["ON", "OFF"])


@pytest.mark.parametrize(("reply", "passes"), [("ERR busy\n", 1), (None, 2)])
def test_a_stop_command_that_fails_is_reported_and_the_rest_are_sent(serve, array_rig, reply, passes):
    device = serve(TcpDevice, Array(MUTE=reply, RSS="ERR hot\n"))
    keys = {"stop": ["MUTE", "OFF"], "error": "ERR"}
    rig = array_rig(device, steerer=keys, meter={"error": "ERR"}, stop_timeout_s=0.5)
    with pytest.raises(StopError, match=r"ERR hot'\nsteerer MAY STILL BE ON"), open_radio(rig) as radio:
        radio.measure([1])
    wait_until(lambda: device.heard[3:] == ["MUTE", "OFF"] * passes)
    with pytest.raises(StopError):
        radio.close()


def test_a_stop_command_that_is_lost_is_sent_again(serve, array_rig):
    device = serve(TcpDevice, Array(OFF=lambda: "OK\n" if device.heard.count("OFF") > 1 else None))
    with open_radio(array_rig(device, stop_timeout_s=1)):
        pass
    assert device.heard == ["ON", "OFF", "OFF"]


def test_a_steerer_that_cannot_be_reached_may_be_on(serve, array_rig, closed_port):
    rig = array_rig(serve(TcpDevice, Array()), steerer={"address": f"tcp://127.0.0.1:{closed_port}"})
    with pytest.raises(StopError, match=r"nothing listens.*\nsteerer MAY STILL BE ON"), open_radio(rig):
        pass
    with pytest.raises(StopError):
        unopened_rig(rig).switch_off()


def test_switching_off_starts_nothing_and_needs_no_meter(serve, array_rig, closed_port):
    device = serve(TcpDevice, Array())
    unopened_rig(array_rig(device, meter={"address": f"tcp://127.0.0.1:{closed_port}"})).switch_off()
    assert device.heard == ["OFF"]


def test_a_stop_plan_needs_none_of_the_rigs_files(serve, rig_file, flat_meter, tmp_path):
    device = serve(SerialDevice, Array())
    (tmp_path / "port").symlink_to(device.address)
    (tmp_path / "beams.csv").write_text("id,azimuth,word\n5,10,a\n6,20,b\n")
    (tmp_path / "lab.yaml").write_text(
        "role: steerer\nexpect: OK\nstart: ON\nstop: OFF {side}\nbeam: B {word} {azimuth}"
    )
    keys = {"profile": "lab.yaml", "address": "./port", "codebook": "beams.csv", "settings": {"side": "tx"}}
    rig = rig_file(steerer=keys | {"limits": {"azimuth": [5, 25]}}, meter=flat_meter)
    plan = unopened_rig(rig).stop_plan
    for name in ("rig.yaml", "lab.yaml", "beams.csv"):
        (tmp_path / name).unlink()
    switch_off(plan)
    assert device.heard == ["OFF tx"]


def test_a_steerer_has_one_user_who_is_not_disturbed_until_it_dies(serve, array_rig, launch):
    device = serve(ZmqDevice, Array())
    rig = array_rig(device)
    process = launch(sys.executable, "-c", SCRIPT + "time.sleep(600)", rig)
    wait_until(lambda: device.heard)
    steerers = unopened_rig(rig).steerers
    rig = array_rig(device, steerer={"address": device.address.replace("127.0.0.1", "LocalHost")})
    assert unopened_rig(rig).steerers == steerers != ()
    with pytest.raises(DeviceError, match=f"in use by process {process.pid} "), open_radio(rig):
        pass
    with pytest.raises(DeviceError, match="in use"):
        unopened_rig(rig).switch_off()
    assert device.heard == ["ON"]
    with open_radio(array_rig(device, steerer={"exclusive": False})):
        process.kill()
        process.wait()
    with open_radio(array_rig(device)):
        assert device.heard == ["ON", "ON", "OFF", "ON"]


def test_stop_commands_that_await_no_reply_arrive(serve, array_rig):
    device = serve(SerialDevice, Array())
    with open_radio(array_rig(device, steerer={"expect": "", "stop": ["MUTE", "OFF"]})):
        pass
    wait_until(lambda: device.heard == ["ON", "MUTE", "OFF"])


def test_over_a_new_connection_if_the_old_one_was_lost(serve, array_rig):
    device = serve(TcpDevice, Array())
    with open_radio(array_rig(device)) as radio:
        device.hang_up()
        with pytest.raises(DeviceError, match="lost tcp"):
            radio.measure([1])
    assert device.heard == ["ON", "OFF"]


def test_in_a_new_shell_if_the_old_one_crashed(rig_file, sivers, flat_meter, monkeypatch):
    monkeypatch.setenv("EDER_CRASHES", "eder.tx.set_beam(5)")
    with open_radio(rig_file(steerer=sivers.keys, meter=flat_meter)) as radio:
        with pytest.raises(DeviceError, match="ended"):
            radio.measure([5])
        assert sivers.calls()[-1] == "eder.tx.set_beam(5)"
    assert sivers.calls()[-1] == "eder.tx_disable()"


@pytest.mark.parametrize("kind", [SerialDevice, TcpDevice, ZmqDevice, HttpDevice])
def test_from_another_thread_while_the_meter_hangs(serve, array_rig, kind):
    array = serve(TcpDevice, Array())
    meter = serve(kind, lambda _: meter.stopping.wait() and None)
    with (
        open_radio(array_rig(array, meter, meter={"timeout_s": 3600})) as radio,
        ThreadPoolExecutor() as pool,
    ):
        measuring = pool.submit(radio.measure, [1])
        wait_until(lambda: meter.heard)
        pool.submit(radio.close).result(PATIENCE_S)
        assert array.heard[-1] == "OFF"
        with pytest.raises(DeviceError, match="closed"):
            measuring.result(PATIENCE_S)


@pytest.mark.parametrize("handler", [signal.default_int_handler, signal.SIG_IGN])
def test_a_shell_that_hangs_in_a_command_is_interrupted(
    rig_file, sivers, flat_meter, monkeypatch, request, handler
):
    before = signal.signal(signal.SIGINT, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setenv("EDER_HANGS", "eder.tx.set_beam(5)")
    rig = rig_file(steerer=sivers.keys, meter=flat_meter, stop_timeout_s=3)
    with ThreadPoolExecutor() as pool, open_radio(rig) as radio:
        pool.submit(radio.measure, [5])
        wait_until(lambda: "eder.tx.set_beam(5)" in sivers.calls())
    assert sivers.calls()[-1] == "eder.tx_disable()"


def test_a_program_that_will_not_end_is_killed(rig_file, sivers, flat_meter):
    stubborn = "import signal as s, time; [s.signal(n, s.SIG_IGN) for n in (s.SIGINT, s.SIGTERM)]"
    keys = sivers.keys | {"start": stubborn, "stop": "time.sleep(600)"}
    with pytest.raises(StopError), open_radio(rig_file(steerer=keys, meter=flat_meter, stop_timeout_s=0.2)):
        process = Path(f"/proc/{sivers.pid()}")
        assert process.exists()
    wait_until(lambda: not process.exists())


def test_nothing_is_left_behind(rig_file, sivers, flat_meter):
    handler = signal.getsignal(signal.SIGTERM)
    with open_radio(rig_file(steerer=sivers.keys, meter=flat_meter)) as radio:
        radio.measure([1])
        descriptors = {path: path.readlink() for path in Path("/proc/self/fd").iterdir() if path.exists()}
    ptys = [path for path, target in descriptors.items() if target.name == "ptmx"]
    assert any(not path.exists() for path in ptys)
    assert not Path(f"/proc/{sivers.pid()}").exists()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("rig ")]
    assert signal.getsignal(signal.SIGTERM) == handler


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_to_the_whole_group_spares_the_shell(
    rig_file, sivers, flat_meter, launch, beamctl_path, number
):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the tests were started with this signal ignored, which a child inherits")
    rig = rig_file(steerer=sivers.keys, meter=flat_meter, settle_s=600)
    process = launch(beamctl_path, "align", "--device", rig)
    wait_until(lambda: any("set_beam" in call for call in sivers.calls()))
    shell = sivers.pid()
    os.killpg(process.pid, number)
    assert process.wait(PATIENCE_S) == 128 + number
    assert (sivers.calls()[-1], sivers.pid()) == ("eder.tx_disable()", shell)
    assert "Traceback" not in process.stderr.read()


SCRIPT = """
import signal, sys, time
from drivers import open_radio
signal.signal(signal.SIGINT, signal.default_int_handler)
opening = open_radio(sys.argv[1])
radio = opening.__enter__()
"""


def test_a_second_ctrl_c_waits_for_the_stop_commands(serve, array_rig, launch):
    def impatiently():
        for number in (signal.SIGINT, signal.SIGINT, signal.SIGTERM):
            process.send_signal(number)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
        return "OK\n"

    device = serve(TcpDevice, Array(MUTE=impatiently))
    rig = array_rig(device, steerer={"stop": ["MUTE", "OFF"]}, settle_s=600)
    process = launch(sys.executable, "-c", SCRIPT + "try: radio.measure([1])\nfinally: radio.close()", rig)
    wait_until(lambda: "BEAM 1" in device.heard)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_S) != 0
    assert device.heard[-2:] == ["MUTE", "OFF"]


@pytest.mark.parametrize("number", [0, signal.SIGTERM, signal.SIGUSR1, signal.SIGXCPU, signal.SIGRTMIN + 3])
def test_a_script_that_never_closes_the_rig(serve, array_rig, launch, number):
    device = serve(TcpDevice, Array())
    ending = f"signal.raise_signal({int(number)}); time.sleep(600)" if number else ""
    process = launch(sys.executable, "-c", SCRIPT + ending, array_rig(device))
    assert process.wait(PATIENCE_S) == (128 + number if number else 0)
    assert device.heard == ["ON", "OFF"]


def test_no_signal_that_would_end_the_process_is_left_uncaught(serve, array_rig):
    harmless = {"CHLD", "CONT", "URG", "WINCH", "STOP", "TSTP", "TTIN", "TTOU"}
    uncatchable = {"KILL", "SEGV", "BUS", "FPE", "ILL"}
    spared = {getattr(signal, f"SIG{name}") for name in harmless | uncatchable}
    with open_radio(array_rig(serve(TcpDevice, Array()))):
        assert {n for n in signal.valid_signals() if signal.getsignal(n) == signal.SIG_DFL} <= spared


def test_opening_outside_the_main_thread_warns_unless_signals_are_handled(serve, array_rig, caplog):
    def use(rig):
        with open_radio(rig):
            pass

    rig = array_rig(serve(TcpDevice, Array()))
    usual = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    before = [signal.signal(number, lambda *_: None) for number in usual]
    try:
        with ThreadPoolExecutor() as pool:
            pool.submit(use, rig).result(PATIENCE_S)
            assert not caplog.text
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            pool.submit(use, rig).result(PATIENCE_S)
    finally:
        for number, handler in zip(usual, before, strict=True):
            signal.signal(number, handler)
    assert "outside the main thread" in caplog.text and "so SIGHUP would skip" in caplog.text


def test_a_zeromq_server_may_exit_right_after_its_last_reply(serve, array_rig):
    class Leaving(ZmqDevice):
        def handle(self, command):
            if command == "OFF":
                self._socket.linger = PATIENCE_S * 1000
                self.stopping.set()
            return super().handle(command)

    # Its reply and its leaving race, so one try would prove little.
    for _ in range(30):
        with open_radio(array_rig(serve(Leaving, Array()))):
            pass


def test_a_zeromq_server_that_leaves_before_its_stop_command_is_reported(serve, array_rig):
    device = serve(ZmqDevice, Array())
    with pytest.raises(StopError), open_radio(array_rig(device, stop_timeout_s=0.3)):
        device.stop()


def test_a_closed_rig_says_when_a_connection_that_hung_has_finished(serve, array_rig, monkeypatch):
    device, hanging, released = serve(HttpDevice, Array()), threading.Event(), threading.Event()
    look_up = socket.getaddrinfo

    def slowly(*arguments):
        hanging.set()
        released.wait(PATIENCE_S)
        return look_up(*arguments)

    rig = array_rig(device, stop_timeout_s=0.1)
    with ThreadPoolExecutor() as pool, pytest.raises(StopError), open_radio(rig) as radio:
        monkeypatch.setattr(socket, "getaddrinfo", slowly)
        pool.submit(radio.select, 1)
        hanging.wait(PATIENCE_S)
    assert not radio.wait_closed(0.01)
    released.set()
    assert radio.wait_closed(PATIENCE_S)
    wait_until(lambda: "/OFF" in device.heard)


@pytest.mark.parametrize(("last_words", "alarm"), [("BYE", False), ("Segmentation fault", True)])
def test_a_program_may_acknowledge_its_stop_and_exit(rig_file, flat_meter, last_words, alarm):
    program = [sys.executable, "-c", f"input('> '); print('{last_words}')"]
    steerer = {
        "program": program,
        "prompt": "> ",
        "beams": 2,
        "beam": "{id}",
        "expect": "BYE",
        "stop": "QUIT",
    }
    rig = rig_file(steerer=steerer, meter=flat_meter)
    with pytest.raises(StopError) if alarm else nullcontext(), open_radio(rig):
        pass
