"""`beamctl devices`: what can follow --device on this host."""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.views.output import echo, print_json, print_table
from drivers.errors import InputError
from drivers.plugins import installed_plugins, load_plugin
from drivers.registry import GROUP, Driver
from drivers.rig.section import RIG_DRIVERS, list_profiles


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
    ports, drivers = _ports(), list(_drivers())
    rig_drivers = [{"name": name, "summary": summary} for name, summary in RIG_DRIVERS.items()]
    profiles = [{"name": name, "summary": summary} for name, summary in list_profiles().items()]
    if as_json:
        print_json({"ports": ports, "drivers": drivers, "rig_drivers": rig_drivers, "profiles": profiles})
        return
    echo("Serial ports")
    for port in ports:
        paths = " or ".join(map(str, filter(None, (port["path"], port["stable_path"]))))
        echo(f"  {paths}  {port['description']}{'' if port['accessible'] else ' (no permission)'}")
    if not ports:
        echo("  none; `beamctl simulate` makes one with a simulated radio behind it")
    for title, entries in (
        ("Drivers, for --device", drivers),
        ("Drivers, for rig files", rig_drivers),
        ("Profiles, for rig files", profiles),
    ):
        echo(f"\n{title}")
        names: dict[str, list[str]] = {}
        for entry in entries:
            names.setdefault(entry["summary"], []).append(entry["name"])
        print_table([["", " ".join(same), summary] for summary, same in names.items()])
    echo("\n`beamctl init` writes an example of each kind of rig to config/rigs/.")


def _ports() -> list[dict[str, object]]:
    from serial.tools.list_ports import comports

    stable = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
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


def _drivers() -> Iterator[dict[str, str]]:
    """Yield a line on each driver. One that does not load is listed with the reason."""
    for name in sorted(installed_plugins(GROUP)):
        try:
            driver = load_plugin(GROUP, name, "device kind")
            summary = driver.summary if isinstance(driver, Driver) else driver.__doc__ or ""
        except InputError as error:
            summary = str(error)
        yield {"name": name, "summary": summary.strip().partition("\n")[0]}
