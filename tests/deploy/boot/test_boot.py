"""The service under a booted systemd, on Debian 12 in qemu. `make test-boot` runs this; it needs root."""

import json
import os

import pytest

from tests.deploy.boot.guest import RADIO_SERIAL, booted

pytestmark = [
    pytest.mark.skipif(os.environ.get("BEAMCTL_TEST_BOOT") != "1", reason="`make test-boot` runs this"),
    pytest.mark.timeout(3_600),
]

CONFIG = "/etc/beamctl/beamctl.yaml"
INSTALL = "/opt/lab/deploy/install.sh"
FIRST_INSTALL_TEXT = "Name your radios"
METRICS = "curl -fsS http://127.0.0.1:9860/metrics"
MAIN_PID = "systemctl show --property MainPID --value beamctl"
RIG = """
steerer: {address: "tcp://127.0.0.1:5025", beams: 4, beam: "BEAM {id}"}
meter: {address: "tcp://127.0.0.1:5025", read: "RSS?", unit: dBm}
"""


def configuration(device="sim,beams=16", listen="127.0.0.1:9860", link=None, **settings):
    link = {"device": device, "interval_s": 1, "stall_s": 60, **(link or {})}
    return json.dumps({"links": {"roof": link}, "metrics": {"listen": listen}, **settings})


FAULTS = {
    "unknown key": configuration(polcy=1),
    "127.0.0.1:9999": configuration(listen="127.0.0.1:9999"),
    "sandbox hides /home": configuration("rig:/home/ann/rig.yaml"),
}
"""By the words of their refusal: a fault of the file, a taken port, and a file that the sandbox hides."""


@pytest.fixture(scope="module")
def installed(tmp_path_factory, need_program, beamctl_path):
    """The guest after a first install, and what that printed."""
    if os.geteuid() != 0:
        pytest.fail("building the guest needs root; use sudo")
    need_program("debootstrap"), need_program("mkfs.ext4", "e2fsprogs")
    qemu = need_program("qemu-system-x86_64", "qemu-system-x86")
    with booted(tmp_path_factory.mktemp("guest"), qemu, beamctl_path) as guest:
        printed = guest.run(f"beamctl init /opt/lab >/dev/null; {INSTALL}")
        guest.write("/home/ann/rig.yaml", RIG)
        guest.run("systemd-run --socket-property ListenStream=127.0.0.1:9999 /bin/true")
        # Only the time-outs change, for the sake of an emulated processor.
        guest.write("/etc/systemd/system/beamctl.service.d/slow.conf", "[Service]\nTimeoutStartSec=600")
        guest.run("systemctl daemon-reload; systemctl enable --now beamctl; beamctl wait --timeout 300")
        yield guest, printed


@pytest.fixture
def guest(installed):
    guest, _ = installed
    reload(guest, configuration())
    return guest


def reload(guest, text, code=0):
    guest.write(CONFIG, text)
    return guest.run("systemctl reload beamctl", code=code)


def test_a_first_install_says_how_to_go_on_and_the_guest_has_no_network(installed):
    guest, printed = installed
    assert FIRST_INSTALL_TEXT in printed
    assert guest.run("ls /sys/class/net").split() == ["lo"]
    assert guest.run(f"ps -o user= -p $({MAIN_PID})").strip() == "beamctl"


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_configuration_fails_a_reload_and_an_upgrade_and_the_daemon_runs_on(guest, words):
    pid = guest.run(MAIN_PID)
    assert "beamctl_config_last_reload_successful 1.0" in guest.run(METRICS)
    reload(guest, FAULTS[words], code=1)
    assert "beamctl_config_last_reload_successful 0.0" in guest.run(METRICS)
    guest.wait_for("journalctl --unit beamctl --lines 8", words)

    refusal = guest.run(INSTALL, code=2)
    assert words in refusal
    assert "wrote" not in refusal
    assert guest.run(MAIN_PID) == pid
    guest.run("beamctl wait --timeout 300")


def test_an_upgrade_refuses_a_socket_that_the_sandbox_forbids(guest):
    guest.write(CONFIG, configuration(control_socket="/srv/beamctl.sock"))
    assert "in /run/beamctl" in guest.run(INSTALL, code=2)


def test_an_upgrade_restarts_the_daemon_on_its_pin_and_honours_the_units_edits(guest):
    guest.write("/etc/systemd/system/beamctl.service.d/home.conf", "[Service]\nProtectHome=read-only")
    pid = guest.run(f"beamctl pin --beam 3 >/dev/null; {MAIN_PID}")
    settings = json.loads(configuration())
    settings["links"]["bench"] = {"device": "rig:/home/ann/rig.yaml"}
    guest.write(CONFIG, json.dumps(settings))
    printed = guest.run(f"systemctl daemon-reload; {INSTALL}")
    assert "restarted" in printed
    assert FIRST_INSTALL_TEXT not in printed
    assert guest.run(MAIN_PID) != pid
    assert "pinned on beam 3" in guest.run("beamctl wait --link roof --timeout 300")
    guest.write(CONFIG, configuration())
    guest.run("beamctl unpin --link roof; rm /etc/systemd/system/beamctl.service.d/home.conf")
    guest.run("systemctl daemon-reload; systemctl restart beamctl")


def test_a_usb_radio_gets_advice_that_fits_the_service_and_comes_back(guest):
    guest.run(
        f"sed -i s/YOUR-SERIAL/{RADIO_SERIAL}/ /etc/udev/rules.d/70-beamctl.rules; udevadm control --reload"
    )
    guest.plug_in_radio()
    guest.wait_for("ls /dev/beamctl", "roof")
    reload(guest, configuration("/dev/beamctl/roof,timeout=10"))
    guest.run("beamctl wait --timeout 300")

    guest.unplug_radio()
    log = guest.wait_for("journalctl --unit beamctl", "no such port")
    assert "/dev/serial/by-id" not in log
    assert "70-beamctl.rules" in log
    guest.plug_in_radio()
    guest.run("beamctl wait --timeout 300")

    guest.run("groupadd radios; chgrp radios /dev/ttyUSB*")
    reload(guest, configuration("/dev/beamctl/roof,timeout=11"))
    status = guest.wait_for("beamctl status", "permission denied")
    assert "SupplementaryGroups=radios" in status
    assert "log in again" not in status


def test_a_port_that_the_unit_does_not_allow_names_the_line_that_does(guest):
    guest.run("mknod -m 660 /dev/ttyAMA0 c 204 64; chgrp dialout /dev/ttyAMA0")
    reload(guest, configuration("/dev/ttyAMA0"))
    assert "DeviceAllow=/dev/ttyAMA0 rw" in guest.wait_for("beamctl status", "sandbox")


def test_the_daemon_recovers_from_a_removed_socket_and_from_kill_9(guest):
    guest.run("rm /run/beamctl/beamctl.sock; beamctl wait --timeout 300")
    pid = guest.run(MAIN_PID)
    guest.run(f"kill -9 {pid}")
    guest.run("beamctl wait --timeout 600")
    assert guest.run(MAIN_PID) != pid


def test_the_files_have_their_modes_and_only_the_group_has_control(guest):
    paths = "/run/beamctl /run/beamctl/beamctl.sock /var/lib/beamctl /var/lib/beamctl/beamctl.db"
    modes = guest.run(f"stat --format %a,%U:%G {paths}").split()
    assert modes == [f"{mode},beamctl:beamctl" for mode in (750, 660, 750, 640)]
    guest.run("useradd --groups beamctl member; useradd stranger; runuser -u member beamctl status")
    assert "join the group" in guest.run("runuser -u stranger beamctl status", code=3)


def test_a_full_disk_stops_no_link_and_saving_resumes(guest):
    # The blocks that are left then are reserved for root.
    guest.run("fallocate --length $(($(df --output=avail -B1 / | tail -1) + 8000000)) /filler")
    try:
        # It takes some searches to use up the room that SQLite's log already has.
        reload(guest, configuration(link={"realign_interval_s": 0.5}))
        guest.wait_for(METRICS, "beamctl_state_writable 0.0")
        assert 'beamctl_link_up{link="roof"} 1.0' in guest.run(METRICS)
    finally:
        guest.run("rm /filler")
    guest.wait_for(METRICS, "beamctl_state_writable 1.0")


def test_the_watchdog_restarts_a_daemon_that_stands_still_and_a_read_only_state_dir_is_explained(guest):
    guest.write(CONFIG, configuration(state_dir="/srv/state"))
    guest.run(f"kill -STOP $({MAIN_PID})")
    guest.wait_for("journalctl --unit beamctl --lines 20", "Watchdog timeout")
    guest.wait_for("beamctl status", "ReadWritePaths=/srv/state")
    guest.write(CONFIG, configuration())
    guest.run("systemctl restart beamctl")


def test_the_daemon_starts_at_boot_on_its_pin(guest):
    guest.run("beamctl pin --beam 5; sync")
    guest.reset()
    assert "pinned on beam 5" in guest.run("beamctl wait --timeout 600")
