"""Simulated radios that play a scene, in simulated time."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from simulated_radio.pair import SimPairRadio
from simulated_radio.radio import SimRadio, SimSettings

if TYPE_CHECKING:
    from simulated_radio.scene import Scene


class SceneRadio(SimRadio):
    """A `MovingRadio`. Each trial plays the scene from its start; after its end the channel is still."""

    def __init__(self, settings: SimSettings) -> None:
        assert settings.scene is not None
        self._scene: Scene = settings.scene
        super().__init__(replace(settings, paths=len(settings.scene.paths)))

    def start_trial(self, trial: int) -> None:
        super().start_trial(trial)
        self._keep_draw()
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

    def _keep_draw(self) -> None:
        self._drawn = self.paths

    def _show(self, time_s: float) -> None:
        settings = self.settings
        self.set_paths(self._scene.departures(time_s, self._drawn, settings.distance_m, settings.eirp_dbm))


class ScenePairRadio(SceneRadio, SimPairRadio):
    def _keep_draw(self) -> None:
        super()._keep_draw()
        self._drawn_arrivals = self.arrivals

    def _show(self, time_s: float) -> None:
        self.arrivals = self._scene.arrivals(time_s, self._drawn_arrivals)
        super()._show(time_s)
