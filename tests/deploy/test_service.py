"""The unit, the udev rule and the install script. Nothing here touches the running system."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from controller.daemon.config import SYSTEM_CONFIG, Settings, placed
from drivers.shipped import shipped_dir
from tests.deploy.stack import UNIT, run, unit_settings

DEPLOY = shipped_dir("deploy")
RULE = "etc/udev/rules.d/70-beamctl.rules"
CONFIG = "etc/beamctl/beamctl.yaml"


def install_script(root, *arguments, code=0):
    return run(DEPLOY / "install.sh", *arguments, code=code, env=os.environ | {"DESTDIR": str(root)})


def files_under(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


def test_the_unit_verifies_without_a_warning(need_program):
    assert run(need_program("systemd-analyze", "systemd"), "verify", UNIT) == ""


def test_the_exposure_is_at_most_2_5(need_program):
    report = run(need_program("systemd-analyze", "systemd"), "security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level.*: (\d+\.\d)", report)[1]) <= 2.5


def test_the_sandbox_leaves_serial_radios_in_reach():
    assert not unit_settings("PrivateDevices")
    assert {"char-ttyUSB rw", "char-ttyACM rw"} <= set(unit_settings("DeviceAllow"))
    group = re.search(r'GROUP="(\w+)"', (DEPLOY / "udev/70-beamctl.rules").read_text())[1]
    assert group in unit_settings("SupplementaryGroups")[0].split()


def test_the_unit_provides_the_folders_that_the_daemon_uses():
    assert unit_settings("ExecStart")[0].endswith(f"--config {SYSTEM_CONFIG}")
    places = placed(SYSTEM_CONFIG, Settings({}))
    assert places.control_socket.parent == Path("/run", *unit_settings("RuntimeDirectory"))
    assert places.state_dir == Path("/var/lib", *unit_settings("StateDirectory"))


def test_the_installed_configuration_is_valid_and_is_what_prometheus_scrapes(tmp_path, beamctl):
    install_script(tmp_path)
    beamctl("check-config", tmp_path / CONFIG)
    scraped = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"][0]
    listen = yaml.safe_load((tmp_path / CONFIG).read_text())["metrics"]["listen"]
    assert scraped["static_configs"][0]["targets"] == [listen]


def test_sysusers_creates_every_account_that_the_unit_names(tmp_path, need_program):
    install_script(tmp_path)
    plan = run(need_program("systemd-sysusers", "systemd"), f"--root={tmp_path}", "--dry-run")
    assert f"user '{unit_settings('User')[0]}'" in plan
    for group in unit_settings("Group") + unit_settings("SupplementaryGroups")[0].split():
        assert f"group '{group}'" in plan


def test_udev_reads_the_rule_and_its_examples_without_a_complaint(tmp_path, need_program):
    udevadm, unshare = need_program("udevadm", "udev"), need_program("unshare", "util-linux")
    if subprocess.run([unshare, "--mount", "true"], capture_output=True, check=False).returncode:
        pytest.skip("showing udevadm a rule without installing it needs a private mount namespace")
    text = (DEPLOY / "udev/70-beamctl.rules").read_text()
    (tmp_path / "70-beamctl.rules").write_text(re.sub(r"^#(?=[A-Z])", "", text, flags=re.MULTILINE))
    # udevadm parses the rules first, and then stops at the device that does not exist.
    script = (
        'mount -t tmpfs tmpfs /run && mkdir /run/udev && cp -r "$1" /run/udev/rules.d && "$2" test /sys/none'
    )
    output = run(unshare, "--mount", "sh", "-c", script, "sh", tmp_path, udevadm, code=1)
    mentions = [line for line in output.splitlines() if "70-beamctl" in line]
    assert mentions == ["Reading rules file: /run/udev/rules.d/70-beamctl.rules"]


def test_uninstall_removes_what_install_wrote(tmp_path):
    root = tmp_path / "a staging folder"
    install_script(root)
    assert files_under(root) == {
        "etc/systemd/system/beamctl.service",
        "etc/systemd/system/beamctl-share.service",
        "etc/sysusers.d/beamctl.conf",
        RULE,
        CONFIG,
    }
    install_script(root, "uninstall")
    assert files_under(root) == set()
    assert install_script(root, "uninstall") == ""


def test_edits_and_history_outlast_an_upgrade_and_an_uninstall(tmp_path):
    install_script(tmp_path)
    (tmp_path / "var/lib/beamctl").mkdir(parents=True)
    mine = {CONFIG, RULE, "var/lib/beamctl/history"}
    unit = tmp_path / "etc/systemd/system/beamctl.service"
    for path in (unit, *(tmp_path / name for name in mine)):
        path.write_text("mine")

    install_script(tmp_path, "install")
    assert unit.read_text() == UNIT.read_text()
    assert install_script(tmp_path, "uninstall").count("kept") == 3
    assert {name: (tmp_path / name).read_text() for name in files_under(tmp_path)} == dict.fromkeys(
        mine, "mine"
    )


@pytest.mark.parametrize(
    ("venv", "python", "code"),
    [
        ("opt/beamctl", "/usr/bin/python3", 0),
        ("home/ann/venv", "/usr/bin/python3", 2),
        ("opt/beamctl", "/home/ann/python", 2),
    ],
)
def test_a_program_that_the_sandbox_would_hide_is_refused(tmp_path, venv, python, code):
    program = tmp_path / venv / "beamctl"
    link = tmp_path / "usr/local/bin/beamctl"
    for path in (program, link):
        path.parent.mkdir(parents=True)
    program.write_text(f"#!{python}\n")
    program.chmod(0o755)
    link.symlink_to(program)
    assert ("cannot see" in install_script(tmp_path, code=code)) == bool(code)
    assert (tmp_path / CONFIG).exists() == (not code)


def test_the_unit_reloads_through_the_daemon():
    (reload,) = unit_settings("ExecReload")
    assert f"beamctl reload --config {SYSTEM_CONFIG} --pid $MAINPID" in reload


def test_a_mistyped_action_changes_nothing(tmp_path):
    assert "unistall" in install_script(tmp_path, "unistall", code=2)
    assert files_under(tmp_path) == set()
