"""The device options `channel=cdl-...` and `rays=FILE`, and those that go with them."""

from drivers.errors import InputError
from drivers.limits import MAX_RAYS_TIMES_BEAMS
from drivers.spec import DeviceSpec
from simulated_radio.radio import SimSettings
from simulated_radio.rays.cdl_tables import PROFILES, Profile
from simulated_radio.rays.model import Trace
from simulated_radio.rays.radio import RaySettings


def with_rays(spec: DeviceSpec, channel: str, settings: SimSettings) -> RaySettings:
    """Return the settings with the trace that `rays=` names, or else with the CDL profile `channel`."""
    source: Profile | Trace = _trace(spec, settings) if "rays" in spec else PROFILES[channel]
    return RaySettings(
        **vars(settings),
        source=source,
        rotation_deg=_rotation_deg(spec, "rotation"),
        rx_rotation_deg=_rotation_deg(spec, "rx_rotation"),
        step=spec.integer("step", None, 0, len(source) - 1),
    )


def _trace(spec: DeviceSpec, settings: SimSettings) -> Trace:
    from simulated_radio.rays.qd_file import LINK_OPTIONS, read_trace

    wanted = {option: spec.integer(option, 0) for option in LINK_OPTIONS if option in spec}
    trace = read_trace(spec.resolve(spec.values["rays"]), wanted)
    rays = int(trace.ray_counts.max())
    beams = max(array.size for array in (settings.array, settings.rx_array) if array)
    if rays * beams > MAX_RAYS_TIMES_BEAMS:
        raise InputError(
            f"{spec.owner}: {rays:,} rays in one time step, times {beams:,} beams or elements, is over the "
            f"limit of {MAX_RAYS_TIMES_BEAMS:,}; use a smaller array, or trace fewer reflections"
        )
    return trace


def _rotation_deg(spec: DeviceSpec, option: str) -> float | None:
    """A trace's angles are already those at its arrays, so only a CDL channel is turned unasked."""
    if (spec.text(option) or ("0" if "rays" in spec else "random")).lower() == "random":
        return None
    try:
        return spec.number(option, 0.0, -360, 360)
    except InputError:
        raise spec.refuse(option, "random, or a number from -360 to 360") from None
