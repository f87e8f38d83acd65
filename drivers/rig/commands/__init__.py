"""`driver: commands`: any steerer or meter that is told what to do in lines of text."""

from collections.abc import Sequence

from drivers.rig.channels import AddressKeys, locate
from drivers.rig.channels.request import Channel, LineKeys
from drivers.rig.commands.command import CommandKeys, listed
from drivers.rig.commands.instruments import CommandMeter, CommandSteerer, MeterKeys, SteererKeys
from drivers.rig.commands.rotator import Rotator, RotatorKeys
from drivers.rig.meter import ReadingKeys
from drivers.rig.section import Section, shared_keys
from drivers.rig.steerer import BeamKeys
from drivers.rig.worker import Instrument

KEYS = {
    "steerer": (AddressKeys, LineKeys, CommandKeys, SteererKeys, RotatorKeys, BeamKeys),
    "meter": (AddressKeys, LineKeys, CommandKeys, MeterKeys, ReadingKeys),
}


def identity(section: Section) -> str:
    return locate(section)[0]


def build(sections: Sequence[Section]) -> tuple[Channel, list[Instrument]]:
    channel = locate(sections[0])[1](shared_keys(sections, LineKeys))
    return channel, [_instrument(section, channel) for section in sections]


def _instrument(section: Section, channel: Channel) -> Instrument:
    if section.role == "meter":
        return CommandMeter(section, channel)
    moves = section.gives("limits") or any(step.until for step in listed(section.keys(SteererKeys).beam))
    return (Rotator if moves else CommandSteerer)(section, channel)
