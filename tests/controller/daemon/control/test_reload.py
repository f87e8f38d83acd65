"""`beamctl reload`, which is what `systemctl reload` runs."""

import socket
from functools import partial

import pytest

from drivers import DeviceError, InputError
from tests.controller.daemon.running import until


def test_the_reload_command_fails_and_sets_the_metric_whoever_finds_the_fault(daemon, run):
    daemon.start({"roof": "sim,beams=16"})
    reload = partial(run, "reload", "--config", daemon.config)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        faults = {
            "port is taken": {"metrics": {"listen": f"127.0.0.1:{taken.getsockname()[1]}"}},
            "unknown key": {"polcy": 1},
        }
        for words, settings in faults.items():
            daemon.configure({"roof": "sim,beams=16"}, **settings)
            with pytest.raises(InputError, match=f"old configuration stays.*{words}"):
                reload()
            assert "beamctl_config_last_reload_successful 0.0" in daemon.get("/metrics")[1]
            daemon.configure({"roof": "sim,beams=16"})
            assert "1 unchanged" in reload()
            assert "beamctl_config_last_reload_successful 1.0" in daemon.get("/metrics")[1]


def test_a_reload_that_cannot_find_the_socket_still_reaches_the_process(daemon, run):
    daemon.start({"roof": "sim,beams=16"})
    daemon.config.unlink()
    with pytest.raises(DeviceError, match="got SIGHUP"):
        run("reload", "--config", daemon.config, "--pid", daemon.process.pid)
    until(lambda: "beamctl_config_last_reload_successful 0.0" in daemon.get("/metrics")[1])
