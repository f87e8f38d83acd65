"""`beamctl check-config --start`, which install.sh runs before it restarts a daemon."""

import socket

import pytest

from drivers import InputError


def test_it_refuses_what_only_a_start_would_find(daemon, run):
    (daemon.folder / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        faults = {
            "port is taken": {"metrics": {"listen": f"127.0.0.1:{taken.getsockname()[1]}"}},
            "set another control_socket": {"control_socket": "file/new/control.sock"},
            "is a file": {"state_dir": "file"},
        }
        for words, settings in faults.items():
            daemon.configure({"roof": "sim"}, **settings)
            assert "is valid" in run("check-config", daemon.config)
            with pytest.raises(InputError, match=words):
                run("check-config", "--start", daemon.config)


def test_the_port_of_the_daemon_that_is_to_be_restarted_counts_as_free(daemon, run):
    address = daemon.start({"roof": "sim,beams=8"}).request("status")["metrics"]
    daemon.configure({"roof": "sim"}, metrics={"listen": address})
    assert "is valid" in run("check-config", "--start", daemon.config)
