"""The paper's channel, as a scene changes it."""

import math
from bisect import bisect_right
from dataclasses import replace
from functools import partial

import numpy as np

from simulated_radio.channel import ABSENT_DBM, Path, boresight_dbm
from simulated_radio.radio import Channel, SimSettings
from simulated_radio.scene import Scene


class SceneChannel(Channel):
    """Each trial plays the scene from its start, in simulated time. After its end the channel is still."""

    moves = True

    def __init__(self, settings: SimSettings, scene: Scene) -> None:
        self._scene = scene.of_station(settings.station)
        super().__init__(replace(settings, paths=len(self._scene.paths)))

    def start(self, rng: np.random.Generator, trial: int) -> None:
        super().start(rng, trial)
        self._drawn, self._drawn_arrivals = self.paths, self.arrivals
        self._time_s = 0.0
        self._show(0.0)

    def advance(self, seconds: float) -> bool:
        scene = self._scene
        # Without rounding, ten rounds of 0.1 s would fall just short of an event at 1 s.
        self._time_s = round(self._time_s + seconds, 9)
        if scene.repeat:
            self._time_s = round(self._time_s % scene.duration_s, 9)
        self._show(min(self._time_s, scene.duration_s))
        return scene.repeat or self._time_s < scene.duration_s

    def _show(self, time_s: float) -> None:
        scene, settings, at = self._scene, self.settings, partial(_value_at, time_s)
        direct_dbm = boresight_dbm(at(scene.distance_m, settings.distance_m), settings.eirp_dbm)
        self.paths, self.arrivals = [], []
        for script, path in zip(scene.paths, self._drawn, strict=True):
            loss_db = at(script.loss_db, self._drawn[0].rss_dbm - path.rss_dbm)
            loss_db += sum(blockage.loss_at(time_s) for blockage in script.blockages)
            level_dbm = direct_dbm - loss_db if script.exists_at(time_s) else ABSENT_DBM
            azimuth_deg = _in_front(at(script.azimuth_deg, path.azimuth_deg) - at(scene.rotation_deg, 0.0))
            elevation_deg = _in_front(at(script.elevation_deg, path.elevation_deg))
            self.paths.append(Path(level_dbm, azimuth_deg, elevation_deg, path.phase_rad))
        for script, path in zip(scene.paths, self._drawn_arrivals, strict=False):
            azimuth_deg = at(script.rx_azimuth_deg, path.azimuth_deg) - at(scene.rx_rotation_deg, 0.0)
            self.arrivals.append(replace(path, azimuth_deg=_in_front(azimuth_deg)))


def _value_at(time_s: float, course: float | dict[float, float] | None, default: float) -> float:
    if not isinstance(course, dict):
        return default if course is None else course
    times_s = sorted(course)
    passed = bisect_right(times_s, time_s)
    before_s, after_s = times_s[max(passed - 1, 0)], times_s[min(passed, len(times_s) - 1)]
    share = (time_s - before_s) / (after_s - before_s) if after_s > before_s else 0.0
    return course[before_s] + share * (course[after_s] - course[before_s])


def _in_front(angle_deg: float) -> float:
    """The modelled array has no back plane: it sees a path behind it as that path's mirror image."""
    return angle_deg if abs(angle_deg) <= 90 else math.degrees(math.asin(math.sin(math.radians(angle_deg))))
