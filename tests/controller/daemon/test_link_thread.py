"""How a link's thread is judged: stuck, stalled, or only late or slow."""

import threading
from contextlib import nullcontext, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from controller.daemon import link_thread
from controller.daemon.config import HistoryConfig, load_config
from controller.daemon.links import OVERLOAD_S, Links
from controller.daemon.state.store import Store
from controller.daemon.supervised_radio import Heartbeat, InterruptError, SupervisedRadio
from drivers import DeviceError
from tests.controller.daemon.running import until


@pytest.fixture
def links(tmp_path):
    (tmp_path / "lab.yaml").write_text("links: {roof: {device: 'sim,beams=8', interval_s: 0.01}}")
    config = load_config(tmp_path / "lab.yaml")
    store = Store(tmp_path, HistoryConfig())
    links = Links(store, config)
    links.apply(config)
    until(lambda: links.unready_reason() is None)
    yield links
    links.stop()
    store.close(60)


def suppress_errors(work, *arguments):
    with suppress(DeviceError):
        work(*arguments)


@pytest.fixture
def hang(links):
    entered, release = threading.Event(), threading.Event()

    def hang_in(call):
        thread = links.find("roof")
        job = partial(call, wait=lambda: (entered.set(), release.wait(60)))
        threading.Thread(target=suppress_errors, args=(thread.run, job, threading.Event())).start()
        assert entered.wait(60)
        thread.supervise(0.1)
        return thread

    yield hang_in
    release.set()


def test_a_thread_that_hangs_outside_the_radio_is_stuck_unless_the_processor_is_short(hang):
    thread = hang(lambda _link, wait: wait())
    thread.supervise(link_thread.STUCK_S + 1, overloaded=True)
    assert not thread.stuck
    thread.supervise(0.1)
    assert (thread.stuck, thread.stalled) == (True, False)


def test_a_rotator_on_its_way_and_a_radio_that_retries_have_not_stalled(hang):
    thread = hang(lambda link, wait: link.heartbeat.during("in radio", wait))
    thread.link.radio.travel_s = lambda one, other: 10 * abs(one - other)
    for retries in (1, 2):
        thread.link.radio._radio.retries = retries
        thread.supervise(0.1)
        thread.supervise(74)
        assert not thread.stalled
    thread.supervise(2)
    assert (thread.stuck, thread.stalled) == (False, True)


class SlowGate(nullcontext):
    def locked(self):
        return True

    def __enter__(self):
        threading.Event().wait(0.15)


def test_rounds_that_wait_for_their_turn_are_late_and_nothing_worse(links, monkeypatch):
    monkeypatch.setattr(link_thread, "_gate", SlowGate())
    until(lambda: links.recorders()[0].status()["late_rounds"] >= 2)
    links.supervise(OVERLOAD_S + 1)
    assert "late for want of processor time" in links.overload
    assert links.unhealthy_reason() is links.unready_reason() is None
    monkeypatch.undo()
    until(lambda: links.supervise(0.1) or links.overload is None)


def test_a_supervised_radio_has_just_the_radio_s_members_and_any_probe_can_be_cut_short():
    heartbeat, array = Heartbeat(), SimpleNamespace(measure_phases=abs, select_phases=abs, elements=4)
    radio = SupervisedRadio(SimpleNamespace(measure_stations=abs, rx_array=array), heartbeat)
    assert (hasattr(radio, "measure"), radio.rx_array.elements) == (False, 4)
    heartbeat.interrupted = True
    assert radio.rx_array.select_phases(-1) == 1
    for measure in (radio.measure_stations, radio.rx_array.measure_phases):
        with pytest.raises(InterruptError):
            measure(-1)
