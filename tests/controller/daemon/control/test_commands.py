"""The control commands, against one running daemon."""

import csv
import io
import json
import signal
import socket
import subprocess

import pytest
from rich.console import Console

from controller.cli import history
from controller.cli.main import COMMANDS, cli
from controller.cli.views import live_view
from controller.cli.views.daemon_view import Changes
from controller.daemon.control import client
from controller.daemon.control.client import Client, socket_address
from controller.daemon.control.server import ControlServer
from drivers import BeamctlError, DeviceError, InputError
from drivers.limits import MAX_CONTROL_CLIENTS, MAX_CONTROL_REQUEST_BYTES
from tests.controller.daemon.puppet import PEAK
from tests.controller.daemon.running import Daemon, calls, start_slow_sweep, until

ODD_NAME = '=1+[bold]"é", %s {x}'


@pytest.fixture(scope="module")
def lab(beamctl_path, tmp_path_factory):
    """Its folder is too deep for a socket address."""
    folder = tmp_path_factory.mktemp("lab") / ("deep" * 30)
    daemon = Daemon(beamctl_path, folder)
    daemon.puppet("roof")
    try:
        daemon.start({"roof": "puppet:roof", ODD_NAME: "sim,beams=16", "absent": "./no-port"})
        daemon.link_when("roof", up=True)
        daemon.link_when(ODD_NAME, up=True)
        daemon.link_when("absent", state="down")
        yield daemon
    finally:
        daemon.kill()


@pytest.fixture
def on_lab(lab, run):
    return lambda *arguments: run(*arguments, "--config", lab.config)


def test_status_shows_each_link_and_why_one_is_down(on_lab):
    lines = on_lab("status").splitlines()
    assert lines[0].startswith("2 of 3 links up")
    assert lines[3].split()[:2] == ["roof", "tracking"]
    assert "no-port" in lines[5]
    (link,) = json.loads(on_lab("status", "--link", "roof", "--json"))["links"]
    assert (link["beam"], link["rss_db"], link["unit"]) == (PEAK, -40, "dBm")


def test_a_link_must_be_named_and_known(on_lab):
    with pytest.raises(InputError, match="give --link"):
        on_lab("pin")
    for command in ("status", "history", "wait", "unpin"):
        with pytest.raises(InputError, match="did you mean 'roof'"):
            on_lab(command, "--link", "rof")


def test_wait_tells_a_link_that_is_up_from_one_that_is_not(on_lab):
    assert on_lab("wait", "--link", "roof") == f"roof: tracking on beam {PEAK}, -40.0 dBm\n"
    with pytest.raises(BeamctlError, match=r"not up after 0\.1 s: absent: down \(.*no-port") as caught:
        on_lab("wait", "--timeout", 0.1)
    assert caught.value.exit_code == 1


def test_a_pin_holds_until_unpin(lab, on_lab):
    assert on_lab("pin", "--link", "roof", "--beam", 17) == "roof: pinned on beam 17, -52.0 dBm\n"
    pinned_at = len(calls(lab.folder / "roof"))
    lab.more_rounds("roof")
    with pytest.raises(InputError, match="unpin it first"):
        lab.request("align", link="roof")
    with pytest.raises(InputError, match="no beam 99"):
        on_lab("pin", "--link", "roof", "--beam", 99)
    assert set(calls(lab.folder / "roof")[pinned_at:]) == {"measure 17", "select 17"}
    assert not json.loads(on_lab("unpin", "--link", "roof", "--json"))["pinned"]
    lab.link_when("roof", state="tracking", beam=PEAK)


def test_align_is_recorded_before_it_is_answered(lab, on_lab):
    found = json.loads(on_lab("align", "--link", "roof", "--policy", "sweep", "--json"))
    assert (found["beam"], found["policy"], found["probes"]) == (PEAK, "sweep", 32)
    event = lab.events(link="roof", kind="alignment")[-1]
    assert (event["reason"], event["seconds"]) == ("forced", found["seconds"])
    with pytest.raises(InputError, match="did you mean 'sweep'"):
        lab.request("align", link="roof", policy="swep")


def test_sweep_only_measures(lab, on_lab):
    alignments = lab.link("roof")["alignments"]
    sweep = json.loads(on_lab("sweep", "--link", "roof", "--repeat", 2, "--json"))
    assert (sweep["ids"], sweep["layout"], sweep["unit"]) == (list(range(32)), "ordered", "dBm")
    assert [row.index(-40) for row in sweep["sweeps_db"]] == [PEAK, PEAK]
    made = calls(lab.folder / "roof")
    assert made[len(made) - made[::-1].index("measure 31")] == f"select {PEAK}"
    assert lab.link("roof")["alignments"] == alignments


def test_a_link_s_sweep_describes_its_beams_as_the_device_s_does(daemon, run):
    devices = {"grid": "sim,beams=4x4", "wide": "sim,beams=32,codebook=wide"}
    daemon.start(devices)
    described = ""
    for name, device in devices.items():
        of_link, of_device = (
            [line for line in run("sweep", *source).splitlines() if line.startswith("#")]
            for source in (("--config", daemon.config, "--link", name), ("--device", device))
        )
        assert of_link == of_device
        described += "".join(of_link)
    assert all(f"# {key}:" in described for key in ("shape", "probe_only", "azimuth_deg", "floor_db"))


def test_a_sweep_ends_when_its_client_leaves(daemon):
    radio = daemon.puppet("radio")
    daemon.start({"roof": "puppet:radio,beams=256"}).link_when("roof", up=True)
    before = len(calls(radio))
    start_slow_sweep(daemon, "roof", radio).close()
    link = daemon.more_rounds("roof")
    assert "measure 254 measure 255" not in " ".join(calls(radio)[before:])
    assert (link["beam"], link["device_errors"]) == (PEAK, 0)


def test_history_is_the_same_in_each_form_and_page(lab, on_lab, monkeypatch):
    for _ in range(4):
        lab.request("align", link=ODD_NAME)
    filters = ("--link", ODD_NAME, "--kind", "alignment")
    events = json.loads(on_lab("history", *filters, "--json"))["events"]
    assert len(events) >= 5
    monkeypatch.setattr(history, "HISTORY_PAGE", 2)
    rows = list(csv.DictReader(io.StringIO(on_lab("history", *filters, "--csv", "--since", "1h"))))
    assert [int(row["id"]) for row in rows] == sorted(event["id"] for event in events)
    assert json.loads(on_lab("history", *filters, "--limit", 3, "--json"))["events"] == events[-3:]
    assert len(on_lab("history", *filters).splitlines()) == 1 + len(events)
    assert json.loads(on_lab("history", "--since", "2999-01-01", "--json")) == {"events": []}


def test_a_name_stays_text_everywhere(lab, on_lab):
    assert f"link {ODD_NAME}: " in until(lambda: ODD_NAME in lab.log and lab.log)
    assert ODD_NAME in on_lab("status")
    assert ODD_NAME in on_lab("history", "--link", ODD_NAME)
    rows = csv.DictReader(io.StringIO(on_lab("history", "--link", ODD_NAME, "--csv")))
    assert {row["link"] for row in rows} == {f"'{ODD_NAME}"}
    escaped = ODD_NAME.replace('"', r"\"")
    assert f'beamctl_link_up{{link="{escaped}"}} 1.0' in lab.get("/metrics")[1]


@pytest.mark.parametrize(("width", "height"), [(100, 24), (60, 5)])
def test_watch_fits_the_screen_and_outlasts_the_daemon(lab, monkeypatch, width, height):
    console = Console(file=io.StringIO(), force_terminal=True, color_system=None, width=width, height=height)
    monkeypatch.setattr(live_view, "Console", lambda: console)
    status = lab.request("status")
    live_view.show_live(iter([status, DeviceError("no daemon listens"), status]), Changes())
    screen = console.file.getvalue()
    assert "no daemon listens" in screen
    assert "absent" in screen
    assert (ODD_NAME if height > 5 else "and 2 more") in screen


def test_watch_prints_lines_off_a_terminal(lab, beamctl_path):
    command = [beamctl_path, "watch", "--config", lab.config, "--link", "roof"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        first = watch.stdout.readline()
        watch.send_signal(signal.SIGTERM)
    assert f"roof: tracking on beam {PEAK}" in first


def test_every_command_that_reports_takes_json():
    for name in set(COMMANDS["Run the daemon"]) - {"serve"}:
        found = cli.get_command(None, name)
        for command in getattr(found, "commands", {name: found}).values():
            assert any("--json" in param.opts for param in command.params), name


def test_watch_json_is_the_status_with_its_changes(on_lab):
    watched = json.loads(on_lab("watch", "--link", "roof", "--duration", 0.1, "--json"))
    (change,) = watched.pop("changes")
    assert watched.keys() == json.loads(on_lab("status", "--json")).keys()
    assert list(change) == ["time", "link", "state", "up", "beam", "rx_beam", "rss_db", "reason"]
    assert (change["link"], change["up"], change["beam"]) == ("roof", True, PEAK)


@pytest.mark.parametrize(
    ("number", "daemon_stops", "code"),
    [(signal.SIGINT, False, 0), (signal.SIGTERM, False, 143), (signal.SIGINT, True, 3)],
)
def test_watch_json_is_one_document_however_it_ends(daemon, beamctl_path, number, daemon_stops, code):
    daemon.puppet("radio")
    daemon.start({"roof": "puppet:radio"}).link_when("roof", up=True)
    command = [beamctl_path, "watch", "--config", daemon.config, "--interval", "0.05", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watch:
        try:
            assert "tracking" in watch.stderr.readline()
            daemon.request("pin", beam=17)
            assert "pinned on beam 17" in watch.stderr.readline()
            if daemon_stops:
                daemon.stop()
                assert "daemon" in watch.stderr.readline()
            watch.send_signal(number)
            changes = json.loads(watch.communicate(timeout=60)[0])["changes"]
        finally:
            watch.kill()
    assert watch.returncode == code
    assert [(change["state"], change["beam"]) for change in changes[:2]] == [
        ("tracking", PEAK),
        ("pinned", 17),
    ]
    assert changes[-1]["link"] == (None if daemon_stops else "roof")


def test_the_trend_shows_fades_and_gaps_but_not_noise():
    assert live_view.sparkline([-40, -41, None, -60], "0123") == "33 0"


@pytest.mark.parametrize(
    "line",
    [
        b"\n",
        b"\xff\xfe\0\n",
        b"[1]\n",
        b'{"command": "explode"}\n',
        b'{"command": "pin", "link": "roof", "beam": "x"}\n',
        b'{"command": "history", "before_id": 1e99}\n',
        b'{"x": ' + b"[" * 50_000 + b"\n",
        b"x" * (MAX_CONTROL_REQUEST_BYTES + 1),
    ],
    ids=lambda line: repr(line[:24]),
)
def test_a_malformed_request_gets_an_error(lab, line):
    with lab.connect() as connection:
        connection.sendall(line)
        assert json.loads(connection.makefile("rb").readline())["exit_code"] == 2
    assert "Traceback" not in lab.log


def test_stalled_clients_lock_nobody_out(lab):
    stalled = [lab.connect() for _ in range(2 * MAX_CONTROL_CLIENTS)]
    stalled[-1].sendall(b'{"command": ')
    assert lab.more_rounds("roof")["up"]
    assert stalled[0].recv(1) == b""
    for connection in stalled:
        connection.close()


@pytest.mark.parametrize(
    "text",
    [
        "links: [\ncontrol_socket: {}  # here\n",
        "# control_socket: elsewhere\nlinks:\n\troof:\ncontrol_socket: '{}'\n",
        '{{"linx": 1, "control_socket": "{}", "state_dir": "x"}}',
    ],
)
def test_a_broken_file_still_leads_to_the_daemon(lab, tmp_path, text):
    (tmp_path / "broken.yaml").write_text(text.format(lab.socket))
    assert Client(tmp_path / "broken.yaml").request("status")["pid"] == lab.process.pid


def test_a_removed_file_leads_to_its_daemon_and_a_mistyped_name_does_not(daemon):
    daemon.start({"roof": "sim,beams=16"}, control_socket="beamctl.sock")
    daemon.config.unlink()
    assert Client(daemon.config).request("status")["pid"] == daemon.process.pid
    with pytest.raises(InputError, match="no such file"):
        Client(daemon.folder / "other.yaml").request("pin")


def test_a_broken_file_and_no_daemon_gives_the_file_s_error(tmp_path):
    (tmp_path / "broken.yaml").write_text("linx: {}\n")
    with pytest.raises(InputError, match="did you mean 'links'"):
        Client(tmp_path / "broken.yaml").request("status")


def test_with_no_options_the_system_s_daemon_is_found(lab, run, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setattr(client, "SYSTEM_CONFIG", lab.config)
    assert json.loads(run("status", "--json"))["pid"] == lab.process.pid


def test_a_silent_daemon_is_an_error_and_no_hang(tmp_path):
    (tmp_path / "a.yaml").write_text("links: {roof: {device: sim}}\n")
    with socket.socket(socket.AF_UNIX) as listener, socket_address(tmp_path / "a.sock") as address:
        listener.bind(address)
        listener.listen()
        with pytest.raises(DeviceError, match="said nothing"):
            Client(tmp_path / "a.yaml", silence_s=0.05).request("status")


def test_a_file_in_the_socket_s_place_is_kept(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(InputError, match="is no socket"):
        ControlServer(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"
