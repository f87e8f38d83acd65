"""The `sim` device kind: from device text to a simulated radio."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from drivers.errors import InputError, suggest
from drivers.limits import MAX_SIMULATED_BEAMS
from drivers.registry import Driver
from drivers.shipped import shipped_dir
from drivers.spec import DeviceSpec
from simulated_radio.array import ARRAY_OPTIONS, Array
from simulated_radio.channel import EIRP_DBM, FLUCTUATIONS, NOISE_FLOOR_DBM
from simulated_radio.pair import SimPairRadio
from simulated_radio.radio import SimRadio, SimSettings
from simulated_radio.scene_radio import ScenePairRadio, SceneRadio

if TYPE_CHECKING:
    from simulated_radio.scene import Scene

_CHANNEL_OPTIONS = ("paths", "distance", "eirp", "coherent", "azimuth", "seed", "scene")
_RECEIVER_OPTIONS = ("noise", "sigma", "fluctuation", "sensitivity", "batch")
_PAIR_OPTIONS = ("rx_beams", "omni")


def parse(spec: DeviceSpec) -> SimSettings:
    if spec.target:
        raise InputError(f"{spec.owner}: the simulator's options follow a comma, as in sim,beams=64")
    spec.allow(*ARRAY_OPTIONS, *_CHANNEL_OPTIONS, *_RECEIVER_OPTIONS, *_PAIR_OPTIONS)
    return SimSettings(
        array=Array.from_spec(spec),
        paths=spec.integer("paths", 2, 1, 5),
        distance_m=spec.number("distance", 20.0, 0.01, 1e6),
        eirp_dbm=spec.number("eirp", EIRP_DBM, -200, 200),
        noise_dbm=spec.number("noise", NOISE_FLOOR_DBM, -300, 100),
        sigma_db=spec.number("sigma", 2.0, 0, 30),
        fluctuation=spec.choice("fluctuation", "gaussian", FLUCTUATIONS),
        coherent=spec.flag("coherent"),
        sensitivity_dbm=spec.number("sensitivity", -math.inf),
        azimuth_deg=spec.number("azimuth", None, -90, 90),
        max_batch=spec.integer("batch", 1, 1, MAX_SIMULATED_BEAMS),
        seed=spec.integer("seed", 1),
        rx_array=_rx_array(spec),
        omni=spec.flag("omni", True),
        scene=_scene(spec),
    )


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
    """Return the receiver's linear array, built from the same parts as the transmitter's."""
    beams = spec.integer("rx_beams", None, 2, MAX_SIMULATED_BEAMS)
    if beams is None:
        if "omni" in spec:
            raise InputError(f"{spec.owner}: omni is for a link that steers both ends; add rx_beams=64")
        return None
    parts = [f"{name}={spec.text(name)}" for name in ("bits", "phase_error") if name in spec]
    return Array.from_spec(DeviceSpec(",".join(["sim", f"beams={beams}", *parts])))


def connect(settings: SimSettings) -> SimRadio:
    if settings.scene is not None:
        return SceneRadio(settings) if settings.rx_array is None else ScenePairRadio(settings)
    return SimRadio(settings) if settings.rx_array is None else SimPairRadio(settings)


driver = Driver("a simulated 60 GHz array: sim,beams=256,paths=2", parse, connect, reads_codebook=True)
