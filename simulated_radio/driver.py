"""The `sim` device kind: from device text to a simulated radio."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from drivers.codebook.radiation import parse_size
from drivers.errors import InputError, suggest
from drivers.limits import MAX_SIMULATED_BEAMS
from drivers.registry import Driver
from drivers.shipped import shipped_dir
from drivers.spec import DeviceSpec
from simulated_radio.array import Array
from simulated_radio.array_options import ARRAY_OPTIONS, make_array
from simulated_radio.channel import EIRP_DBM, FLUCTUATIONS, NOISE_FLOOR_DBM
from simulated_radio.pair import SimPairRadio
from simulated_radio.radio import SimRadio, SimSettings
from simulated_radio.rays.options import with_rays
from simulated_radio.rays.radio import RaySettings, connect_rays
from simulated_radio.scene_radio import ScenePairRadio, SceneRadio

if TYPE_CHECKING:
    from simulated_radio.scene import Scene

_CHANNELS = ("paper", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
_CHANNEL_OPTIONS = ("eirp", "coherent", "seed")
_OPTIONS_BY_CHANNEL = {
    "the paper's channel": ("channel", "distance", "paths", "azimuth", "elevation", "scene"),
    "channel=cdl-a to cdl-e": ("channel", "distance", "rotation", "rx_rotation"),
    "rays=FILE": ("rays", "rotation", "rx_rotation", "step", "tx", "rx", "tx_paa", "rx_paa"),
}
_RECEIVER_OPTIONS = ("noise", "sigma", "fluctuation", "sensitivity", "batch")
_PAIR_OPTIONS = ("rx_beams", "omni")


def parse(spec: DeviceSpec) -> SimSettings:
    if spec.target:
        raise InputError(f"{spec.owner}: the simulator's options follow a comma, as in sim,beams=64")
    channel = spec.choice("channel", "paper", _CHANNELS)
    _check_names(spec, channel)
    settings = SimSettings(
        array=make_array(spec),
        paths=spec.integer("paths", 2, 1, 5),
        distance_m=spec.number("distance", 20.0, 0.01, 1e6),
        eirp_dbm=spec.number("eirp", EIRP_DBM, -200, 200),
        noise_dbm=spec.number("noise", NOISE_FLOOR_DBM, -300, 100),
        sigma_db=spec.number("sigma", 2.0, 0, 30),
        fluctuation=spec.choice("fluctuation", "gaussian", FLUCTUATIONS),
        coherent=spec.flag("coherent"),
        sensitivity_dbm=spec.number("sensitivity", -math.inf),
        azimuth_deg=spec.number("azimuth", None, -90, 90),
        elevation_deg=spec.number("elevation", None, -90, 90),
        max_batch=spec.integer("batch", 1, 1, MAX_SIMULATED_BEAMS),
        seed=spec.integer("seed", 1),
        rx_array=_rx_array(spec),
        omni=spec.flag("omni", True),
        scene=_scene(spec),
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
        if name in ("omni", "rx_rotation") and "rx_beams" not in spec:
            raise InputError(f"{spec.owner}: {name} is for a link that steers both ends; add rx_beams=64")


def _scene(spec: DeviceSpec) -> Scene | None:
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
    return load_yaml(path, Scene)


def _rx_array(spec: DeviceSpec) -> Array | None:
    """Return the receiver's array, built from the same parts as the transmitter's."""
    beams = spec.text("rx_beams")
    if beams is None:
        return None
    parse_size(beams, lambda wanted: spec.refuse("rx_beams", wanted))
    parts = [f"{name}={spec.text(name)}" for name in ("bits", "phase_error") if name in spec]
    return make_array(DeviceSpec(",".join(["sim", f"beams={beams}", *parts])))


def connect(settings: SimSettings) -> SimRadio:
    if isinstance(settings, RaySettings):
        return connect_rays(settings)
    if settings.scene is not None:
        return SceneRadio(settings) if settings.rx_array is None else ScenePairRadio(settings)
    return SimRadio(settings) if settings.rx_array is None else SimPairRadio(settings)


driver = Driver("a simulated 60 GHz array: sim,beams=256,paths=2", parse, connect, reads_codebook=True)
