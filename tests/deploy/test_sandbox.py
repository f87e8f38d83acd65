"""Traces a working daemon, and compares what it asks of the kernel with what the unit allows."""

import re

import yaml

from tests.deploy.stack import run, started, unit_settings


def system_calls(analyze, names):
    """Expand groups such as @system-service into the calls in them."""
    calls = set()
    for name in names:
        if name.startswith("@"):
            members = re.findall(r"^\s+([@\w-]+)$", run(analyze, "syscall-filter", name), re.MULTILINE)
            calls |= system_calls(analyze, members)
        else:
            calls.add(name)
    return calls


def test_the_daemon_needs_nothing_that_the_unit_forbids(
    tmp_path_factory, need_program, beamctl, beamctl_path
):
    analyze = need_program("systemd-analyze", "systemd")
    allowed = set()
    for line in unit_settings("SystemCallFilter"):
        listed = system_calls(analyze, line.lstrip("~").split())
        allowed = allowed - listed if line.startswith("~") else allowed | listed

    folder = tmp_path_factory.mktemp("traced")
    config, trace, log = folder / "d.yaml", folder / "trace", folder / "log"
    links = {"serial": {"device": f"{folder}/pty"}, "zmq": {"device": f"zmq+ipc://{folder}/ipc"}}
    config.write_text(yaml.safe_dump({"links": links, "metrics": {"listen": "127.0.0.1:0"}}))
    strace = (need_program("strace"), "--follow-forks", "--output", trace)
    with (
        started(beamctl_path, "simulate", "--listen", f"pty:{folder}/pty", log=log),
        started(beamctl_path, "simulate", "--listen", links["zmq"]["device"], log=log),
        started(*strace, beamctl_path, "serve", "--config", config, log=log),
    ):
        beamctl("wait", "--config", config, "--timeout", 100)
        beamctl("history", "--config", config)

    text = trace.read_text(errors="replace")
    used = set(re.findall(r"^\d+ +(\w+)\(", text, re.MULTILINE))
    assert {"ioctl", "connect", "exit_group"} <= used
    # SQLite tries to give its journal the database's owner, but only when it runs as root.
    assert used - allowed - {"fchown"} == set()
    families = set(re.findall(r" socket(?:pair)?\((AF_\w+)", text))
    assert "AF_UNIX" in families and families <= set(unit_settings("RestrictAddressFamilies")[0].split())
