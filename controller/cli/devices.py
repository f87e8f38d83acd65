"""`beamctl devices`: what can follow --device on this host."""

import os
from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.views.output import print_json, print_table
from drivers.errors import InputError

_STABLE_NAMES = Path("/dev/serial/by-id")


@click.command()
@json_option
def command(as_json: bool) -> None:
    """List serial ports, drivers and rig profiles.

    No port is opened and no network is searched, so no device is disturbed.

    \b
    Examples:
      beamctl devices
      beamctl devices --json
    """
    from drivers.rig.profiles import RIG_DRIVERS, list_profiles

    ports, drivers = _ports(), _drivers()
    rig_drivers, profiles = (
        [{"name": name, "summary": summary} for name, summary in known.items()]
        for known in (RIG_DRIVERS, list_profiles())
    )
    if as_json:
        print_json({"ports": ports, "drivers": drivers, "rig_drivers": rig_drivers, "profiles": profiles})
        return
    click.echo("Serial ports")
    for port in ports:
        access = "" if port["accessible"] else " (no permission)"
        click.echo(f"  {port['path']}  {port['description']}{access}")
        if port["stable_path"]:
            click.echo(f"    keeps the name {port['stable_path']} when replugged")
    if not ports:
        click.echo("  none; `beamctl simulate` makes one with a simulated radio behind it")
    for title, entries in (
        ("Drivers, for --device", drivers),
        ("Drivers, for rig files", rig_drivers),
        ("Profiles, for rig files", profiles),
    ):
        click.echo(f"\n{title}")
        names: dict[str, list[str]] = {}
        for entry in entries:
            names.setdefault(entry["summary"], []).append(entry["name"])
        print_table([["", " ".join(same), summary] for summary, same in names.items()])
    click.echo("\n`beamctl init` writes an example of each kind of rig to config/rigs/.")


def _ports() -> list[dict[str, object]]:
    from serial.tools.list_ports import comports

    stable = {str(link.resolve()): str(link) for link in _STABLE_NAMES.glob("*")}
    return [
        {
            "path": port.device,
            "stable_path": stable.get(port.device),
            "description": "" if port.description == "n/a" else port.description,
            "usb_id": None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
            "serial_number": port.serial_number,
            "accessible": os.access(port.device, os.R_OK | os.W_OK),
        }
        for port in sorted(comports())
    ]


def _drivers() -> list[dict[str, str]]:
    from drivers.plugins import installed_plugins
    from drivers.registry import GROUP

    return [{"name": name, "summary": _summary(name)} for name in sorted(installed_plugins(GROUP))]


def _summary(name: str) -> str:
    """Return a line on a driver. One that does not load is listed with the reason."""
    from drivers.plugins import load_plugin
    from drivers.registry import GROUP, Driver

    try:
        driver = load_plugin(GROUP, name, "device kind")
    except InputError as error:
        return str(error)
    return driver.summary if isinstance(driver, Driver) else (driver.__doc__ or "").strip().partition("\n")[0]
