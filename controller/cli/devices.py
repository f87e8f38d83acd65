"""`beamctl devices`: what can follow --device on this host."""

import os
from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.views.output import echo, print_json, print_table
from drivers.errors import InputError
from drivers.plugins import installed_plugins, load_plugin
from drivers.registry import GROUP, Driver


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
    from drivers.rig.section import RIG_DRIVERS, list_profiles

    ports, drivers = _ports(), {name: _summary(name) for name in sorted(installed_plugins(GROUP))}
    lists = {"drivers": drivers, "rig_drivers": RIG_DRIVERS, "profiles": list_profiles()}
    if as_json:
        listed = {key: [{"name": name, "summary": lists[key][name]} for name in lists[key]] for key in lists}
        print_json({"ports": ports, **listed})
        return
    echo("Serial ports")
    for port in ports:
        paths = " or ".join(map(str, filter(None, (port["path"], port["stable_path"]))))
        echo(f"  {paths}  {port['description']}{'' if port['accessible'] else ' (no permission)'}")
    if not ports:
        echo("  none; `beamctl simulate` makes one with a simulated radio behind it")
    titles = "Drivers, for --device", "Drivers, for rig files", "Profiles, for rig files"
    for title, summaries in zip(titles, lists.values(), strict=True):
        echo(f"\n{title}")
        names = {text: [name for name in summaries if summaries[name] == text] for text in summaries.values()}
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


def _summary(name: str) -> str:
    """Return a line on a driver, or why it does not load."""
    try:
        driver = load_plugin(GROUP, name, "device kind")
    except InputError as error:
        return str(error)
    return (driver.summary if isinstance(driver, Driver) else driver.__doc__ or "").strip().partition("\n")[0]
