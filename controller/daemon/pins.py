"""A pin means a direction. An id alone would point elsewhere once the codebook is edited."""

from typing import Any

from controller.daemon.state.saved import Pin
from drivers.codebook import Beam, Codebook
from drivers.errors import BeamctlError, InputError


class PinError(BeamctlError):
    """A stored pin fits no beam. Searching instead would point a transmitter where it may not."""


def new_pin(radio: Any, beam: int, rx_beam: int | None) -> Pin:
    """Return the pin on these ids, or raise `InputError` if they cannot carry traffic."""
    aims = []
    for codebook, beam_id in _ends(radio, beam, rx_beam):
        if (entry := codebook.beam(beam_id)).role != "serve":
            raise InputError(f"beam {beam_id} cannot carry traffic: its role is '{entry.role}'")
        aims.append(_aim(radio, codebook, entry))
    return Pin(beam, rx_beam, *aims)


def fitted_pin(radio: Any, pin: Pin) -> Pin:
    """Return the pin with the ids that its direction has now. One from schema 2 has only ids to go by."""
    try:
        if pin.aim is None:
            return new_pin(radio, pin.beam, pin.rx_beam)
        ends = zip(_ends(radio, pin.beam, pin.rx_beam), (pin.aim, pin.rx_aim), strict=False)
        beam, *rx_beam = (_find(radio, *end, aim) for end, aim in ends)
        return pin._replace(beam=beam, rx_beam=next(iter(rx_beam), None))
    except InputError as error:
        raise PinError(
            f"its pin does not fit the radio ({error}), so it stays off; "
            "pin another beam, unpin it, or restore the codebook and reload"
        ) from error


def _ends(radio: Any, beam: int, rx_beam: int | None) -> list[tuple[Codebook, int]]:
    codebook, rx_codebook = radio.codebook, getattr(radio, "rx_codebook", None)
    if rx_codebook is None and rx_beam is not None:
        raise InputError("this link steers one end only, so it has no receive beam")
    if rx_codebook is None:
        return [(codebook, beam)]
    if rx_beam is None:
        raise InputError("this link steers both ends; name the receive beam too")
    return [(codebook, beam), (rx_codebook, rx_beam)]


def _find(radio: Any, codebook: Codebook, beam_id: int, aim: str | None) -> int:
    found = [other for other in codebook.ids if _aim(radio, codebook, codebook.beam(other)) == aim]
    if beam_id not in found and len(found) != 1:
        raise InputError(f"it was on {aim}, which {len(found) or 'no'} beams are now")
    return beam_id if beam_id in found else found[0]


def _aim(radio: Any, codebook: Codebook, beam: Beam) -> str:
    """Say where a beam points or, failing that, all that tells it from a beam of another codebook.

    Pins are stored with these words, so no release may change them.
    """
    angles = {"azimuth": beam.azimuth_deg, "elevation": beam.elevation_deg}
    known = [f"{name} {round(deg, 2) + 0.0:g}" for name, deg in angles.items() if deg is not None]
    if known and not getattr(radio, "uncalibrated", False):
        return " and ".join(known)
    columns = [f"{name}={value}" for name, value in sorted(beam.columns.items())]
    return " ".join([f"beam {beam.id} of {len(codebook.beams)}", *columns])
