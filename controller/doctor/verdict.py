"""From findings to a verdict on each check, with its remedy, and to the settings to use."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from controller.doctor.diagnostics import Diagnostics
from controller.formatting import format_seconds
from controller.measurement.link import Link
from drivers.codebook import Codebook

Status = Literal["ok", "warn", "fail", "skip"]

_FTDI_TIMER_S = (0.015, 0.019)  # FTDI adapters hold short replies back for 16 ms by default
_NOISY_DB = 4.0  # twice the HBA paper's sigma, so four times its repeats
_FEWEST_BEAMS_TO_CORRELATE = 12  # with fewer, a random order correlates by 0.3 and more
_SHUFFLED_PEAKS = 4  # narrow beams in order show one lone peak for each path, and seldom so many so strong
_SETTLE_MARGIN = 1.25  # a lag is timed to within a quarter


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    detail: str
    remedy: str | None = None


def judge(
    link: Link, stations: dict[str, list[Diagnostics]], kind: str, settle_s: float | None
) -> list[Check]:
    """Judge each station's ends. The device's `kind` and a rig's `settle_s` decide the remedies."""
    beams = " to ".join(f"{len(codebook)} beams, {codebook.layout}" for codebook in link.cells.codebooks)
    checks = [Check("reachable", "ok", f"{beams}, batches of {link.max_batch}")]
    if link.uncalibrated and link.cells.sweep_probes > 1:  # a surface with no codebook has no use for one
        remedy = "run `beamctl calibrate`, or say `calibration: factory` in the rig file if it needs none"
        checks.append(Check("calibration", "fail", "there is none, so no beam's direction is known", remedy))
    checks.append(_round_trip(next(iter(stations.values()))[0], kind, getattr(link.radio, "retries", 0)))
    longer_s = _longer(settle_s, stations)
    for station, ends in stations.items():
        own = [_readings(ends[0], link, station), _sigma(ends[0])]
        for prefix, end, codebook in zip(("", "rx "), ends, link.cells.codebooks, strict=False):
            of_end = _follows(end, codebook, link.unit), _lag(end, longer_s), _neighbours(end, codebook)
            own += [replace(check, name=prefix + check.name) for check in of_end]
        checks += [replace(check, name=f"{station}: {check.name}") if station else check for check in own]
    return checks


def settings(
    stations: dict[str, list[Diagnostics]], checks: list[Check], settle_s: float | None
) -> dict[str, float | str]:
    """Return the settings to use, by their names in configuration files."""
    chosen: dict[str, float | str] = {}
    steered = [ends[0] for ends in stations.values() if any(end.follows_beam for end in ends)]
    if lit := [found for found in steered if found.sigma_db >= 0]:
        chosen["sigma_db"] = float(f"{max(0.1, *(found.sigma_db for found in lit)):.2g}")
    if len(lit) == len(stations) == 1:
        chosen["expect_db"] = round(lit[0].best_rss_db, 1) or 0.0
    if any(check.name.endswith("neighbours") and check.status == "warn" for check in checks):
        chosen["policy"] = "sweep"
    if longer_s := _longer(settle_s, stations):
        chosen["settle_s"] = longer_s
    return chosen


def _longer(settle_s: float | None, stations: dict[str, list[Diagnostics]]) -> float | None:
    """Return the settle time that the slowest end needs; None if none lags, or this is no rig."""
    lag_s = max((end.lag_s for ends in stations.values() for end in ends if end.lag_s > 0), default=0)
    return float(f"{settle_s + _SETTLE_MARGIN * lag_s:.3g}") if settle_s is not None and lag_s else None


def _round_trip(found: Diagnostics, kind: str, retries: int) -> Check:
    detail = f"{format_seconds(found.round_trip_s)} for one beam"
    if math.isfinite(found.dwell_s):
        detail += f", {format_seconds(found.dwell_s)} for each further beam of a batch"
    if retries:
        remedy = "check the cable and the baud rate, and turn the radio's CRC on"
        return Check("round trip", "warn", f"{detail}; {retries} requests were retried", remedy)
    if kind == "serial" and _FTDI_TIMER_S[0] < found.round_trip_s < _FTDI_TIMER_S[1]:
        remedy = "on an FTDI adapter, write 1 to /sys/bus/usb-serial/devices/*/latency_timer"
        return Check("round trip", "warn", f"{detail}, which looks like a USB latency timer", remedy)
    return Check("round trip", "ok", detail)


def _readings(found: Diagnostics, link: Link, station: str) -> Check:
    if fault := link.station_errors.get(station) or found.fault:
        cause, _, remedy = fault.partition("; ")
        return Check("readings", "fail", cause, remedy or None)
    detail = f"{found.heard_share:.0%} of {found.probes} were heard"
    if absurd := found.absurd_readings or getattr(link.radio, "absurd_readings", 0):
        detail += f"; {absurd} were absurd"
        remedy = link.reading_fault or "check the firmware, and the `unit`"
        return Check("readings", "warn" if found.heard_share else "fail", detail, remedy)
    if not found.heard_share:
        remedy = "check that the transmitter is on, and in range"
        return Check("readings", "fail", "nothing was heard", remedy)
    if found.frozen:
        remedy = "the meter may be replaying a stored table; make each reading start a new measurement"
        return Check("readings", "warn", f"frozen: {detail}, but no beam's reading ever changed", remedy)
    return Check("readings", "ok", detail)


def _sigma(found: Diagnostics) -> Check:
    if found.stuck or math.isnan(found.sigma_db):
        return Check("sigma", "skip", "needs live readings")
    detail = f"{found.sigma_db:.2f} dB between readings of one beam"
    if found.sigma_db > _NOISY_DB:
        return Check("sigma", "warn", detail, "average for longer in the meter, or searches need many probes")
    return Check("sigma", "ok", detail)


def _follows(found: Diagnostics, codebook: Codebook, unit: str) -> Check:
    name = "follows the beam"
    if found.follows_beam:
        best = f"beam {found.best_beam} reads {found.best_rss_db:.1f} {unit}"
        return Check(name, "ok", f"{best}, {found.contrast_db:.0f} dB above a weak beam")
    if len(codebook) == 1:
        return Check(name, "skip", "there is only one beam")
    remedy = "check that the transmitter is on, that the array steers, and that the meter lags by under 0.3 s"
    return Check(name, "fail", "no beam reads higher than another, beyond noise", remedy)


def _lag(found: Diagnostics, longer_s: float | None) -> Check:
    if not found.follows_beam:
        return Check("lag", "skip", "needs RSS that follows the beam")
    if count := found.lag_readings:
        detail = f"the radio stays {count} reading{'s' * (count > 1)} behind the beam"
        return Check("lag", "fail", detail, "waiting does not help: start a new measurement after steering")
    if found.lag_s:
        wait = f"make the radio wait {format_seconds(_SETTLE_MARGIN * found.lag_s)} longer after steering"
        remedy = wait if longer_s is None else f"set settle_s: {longer_s:g} in the rig file"
        return Check("lag", "fail", f"readings lag the beam by up to {format_seconds(found.lag_s)}", remedy)
    return Check("lag", "ok", "the first reading after steering is already right")


def _neighbours(found: Diagnostics, codebook: Codebook) -> Check:
    beams, correlation = len(codebook), found.neighbour_correlation
    if math.isnan(correlation) or beams < _FEWEST_BEAMS_TO_CORRELATE:
        needs = f"{_FEWEST_BEAMS_TO_CORRELATE} beams" if found.follows_beam else "RSS that follows the beam"
        return Check("neighbours", "skip", f"needs {needs}")
    # Beams in random order give a correlation of 0, give or take 1 / sqrt(beams).
    correlated = correlation > min(0.4, 2.5 / math.sqrt(beams))
    detail = f"adjacent beams {'correlate' if correlated else 'do not correlate'} ({correlation:.2f})"
    if codebook.layout == "unordered":
        remedy = "if they are in angle order, say so with layout=ordered or a codebook file, to save probes"
        return Check("neighbours", "ok", detail, remedy if correlated else None)
    if correlated:
        return Check("neighbours", "ok", detail)
    if codebook.radiation is not None or found.lone_peaks < _SHUFFLED_PEAKS:
        return Check("neighbours", "ok", f"{detail}, as is usual where beams are narrow")
    detail += f", and {found.lone_peaks} strong ones stand alone: the ids are not in angle order"
    remedy = "give their azimuths in a codebook file, or use the policy sweep"
    return Check("neighbours", "warn", detail, remedy)
