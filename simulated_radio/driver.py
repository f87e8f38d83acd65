"""The `sim` device kind: from device text to a simulated radio."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from drivers.codebook.radiation import parse_size
from drivers.errors import InputError, suggest
from drivers.limits import MAX_SIMULATED_BEAMS, MAX_STATIONS
from drivers.registry import Driver
from drivers.shipped import shipped_dir
from drivers.spec import DeviceSpec
from simulated_radio.array import Array
from simulated_radio.array_options import ARRAY_OPTIONS, make_array
from simulated_radio.channel import EIRP_DBM, FLUCTUATIONS, NOISE_FLOOR_DBM
from simulated_radio.pair import SimPairRadio
from simulated_radio.radio import Channel, SimRadio, SimSettings
from simulated_radio.rays.channel import RayChannel, RaySettings, with_rays
from simulated_radio.stations import SimStationsRadio

if TYPE_CHECKING:
    from simulated_radio.scene import Scene

_CHANNELS = ("paper", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
_CHANNEL_OPTIONS = ("eirp", "coherent", "seed", "direct", "interferers", "interference")
_OPTIONS_BY_CHANNEL = {
    "the paper's channel": ("channel", "distance", "paths", "azimuth", "elevation", "scene"),
    "channel=cdl-a to cdl-e": ("channel", "distance", "rotation", "rx_rotation"),
    "rays=FILE": ("rays", "rotation", "rx_rotation", "step", "carrier", "tx", "rx", "tx_paa", "rx_paa"),
}
_RECEIVER_OPTIONS = ("noise", "sigma", "fluctuation", "sensitivity", "batch", "stations")
_PAIR_OPTIONS = ("rx_beams", "omni")
_NEEDS = {
    "omni": "rx_beams=64",
    "rx_rotation": "rx_beams=64",
    "direct": "surface=16x16",
    "interference": "interferers=1",
}
_EXCLUDES = {
    "surface": ("beams", "codebook", "rx_beams", "rays", "stations"),
    "stations": ("rx_beams", "rays"),
    "interferers": ("rx_beams",),
}


def parse(spec: DeviceSpec) -> SimSettings:
    if spec.target:
        raise InputError(f"{spec.owner}: the simulator's options follow a comma, as in sim,beams=64")
    channel = spec.choice("channel", "paper", _CHANNELS)
    _check_names(spec, channel)
    stations = spec.integer("stations", 0, 1, MAX_STATIONS)
    settings = SimSettings(
        array=make_array(spec),
        paths=spec.integer("paths", 2, 1, 5),
        distance_m=spec.number("distance", 20.0, 0.01, 1e6),
        eirp_dbm=spec.number("eirp", EIRP_DBM, -200, 200),
        noise_dbm=spec.number("noise", NOISE_FLOOR_DBM, -300, 100),
        sigma_db=spec.number("sigma", 2.0, 0, 30),
        fluctuation=spec.choice("fluctuation", "gaussian", FLUCTUATIONS),
        coherent=spec.flag("coherent", "surface" in spec),
        sensitivity_dbm=spec.number("sensitivity", -math.inf),
        azimuth_deg=spec.number("azimuth", None, -90, 90),
        elevation_deg=spec.number("elevation", None, -90, 90),
        max_batch=spec.integer("batch", 1, 1, MAX_SIMULATED_BEAMS),
        seed=spec.integer("seed", 1),
        rx_array=_rx_array(spec),
        omni=spec.flag("omni", True),
        scene=_scene(spec, stations),
        direct_db=spec.number("direct", -10.0, -300, 100) if "surface" in spec else None,
        interferers=spec.integer("interferers", 0, 0, 16),
        interference_dbm=spec.number("interference", SimSettings.interference_dbm, -200, 200),
        stations=stations,
    )
    return settings if channel == "paper" and "rays" not in spec else with_rays(spec, channel, settings)


def _check_names(spec: DeviceSpec, channel: str) -> None:
    """Refuse an option that is unknown, or that this channel would ignore."""
    of_channels = {name for names in _OPTIONS_BY_CHANNEL.values() for name in names}
    spec.allow(*ARRAY_OPTIONS, *_CHANNEL_OPTIONS, *_RECEIVER_OPTIONS, *_PAIR_OPTIONS, *of_channels)
    paper, cdl, traced = _OPTIONS_BY_CHANNEL
    chosen = traced if "rays" in spec else paper if channel == "paper" else cdl
    for name in spec.values:
        if name in of_channels and name not in _OPTIONS_BY_CHANNEL[chosen]:
            owners = " or ".join(kind for kind, names in _OPTIONS_BY_CHANNEL.items() if name in names)
            raise InputError(f"{spec.owner}: '{name}' goes with {owners}, not with {chosen}; remove it")
        if name in _NEEDS and _NEEDS[name].partition("=")[0] not in spec:
            raise InputError(f"{spec.owner}: '{name}' does nothing on its own; add {_NEEDS[name]}")
        for other in _EXCLUDES.get(name, ()):
            if other in spec:
                raise InputError(
                    f"{spec.owner}: the simulator cannot play '{name}' with '{other}'; remove one"
                )


def _scene(spec: DeviceSpec, stations: int) -> Scene | None:
    path = spec.path("scene")
    if path is None:
        return None
    if "paths" in spec:
        raise InputError(f"{spec.owner}: the scene lists the paths; remove paths={spec.text('paths')}")
    from drivers.files.config import load_yaml
    from simulated_radio.scene import Scene

    examples = {file.stem: file for file in (shipped_dir("config") / "scenes").glob("*.yaml")}
    name = spec.values["scene"]
    if re.fullmatch(r"[\w-]{1,100}", name) and not path.is_file():
        if name not in examples:
            raise InputError(
                f"{spec.owner}: scene '{name}' is no file and no example; {suggest(name, examples)}"
            )
        path = examples[name]
    scene = load_yaml(path, Scene)
    if (last := max(script.station for script in scene.paths)) >= max(stations, 1):
        raise InputError(
            f"{spec.owner}: the scene has a path for station {last}; give stations={last + 1} or more"
        )
    return scene


def _rx_array(spec: DeviceSpec) -> Array | None:
    """Return the receiver's array, built from the same parts as the transmitter's."""
    beams = spec.text("rx_beams")
    if beams is None:
        return None
    parse_size(beams, lambda wanted: spec.refuse("rx_beams", wanted))
    parts = [f"{name}={spec.text(name)}" for name in ("bits", "phase_error") if name in spec]
    return make_array(DeviceSpec(",".join(["sim", f"beams={beams}", *parts])))


def connect(settings: SimSettings) -> Any:
    if not settings.stations:
        return _link(settings)
    others = replace(settings, azimuth_deg=None, elevation_deg=None)
    return SimStationsRadio(
        [_link(replace(others, station=n) if n else settings) for n in range(settings.stations)]
    )


def _link(settings: SimSettings) -> SimRadio:
    channel: Channel | None = None
    if isinstance(settings, RaySettings):
        channel = RayChannel(settings)
    elif settings.scene is not None:
        from simulated_radio.scene_channel import SceneChannel

        channel = SceneChannel(settings, settings.scene)
    return (SimRadio if settings.rx_array is None else SimPairRadio)(settings, channel)


driver = Driver("a simulated 60 GHz array: sim,beams=256,paths=2", parse, connect, reads_codebook=True)
