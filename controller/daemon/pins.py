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
        ids = [pin.beam, pin.rx_beam]
        for end, (codebook, beam_id) in enumerate(_ends(radio, pin.beam, pin.rx_beam)):
            aim = pin.rx_aim if end else pin.aim
            found = [other for other in codebook.ids if _aim(radio, codebook, codebook.beam(other)) == aim]
            if beam_id not in found and len(found) != 1:
                raise InputError(f"it was on {aim}, which {len(found) or 'no'} beams are now")
            ids[end] = beam_id if beam_id in found else found[0]
        return Pin._make((*ids, pin.aim, pin.rx_aim))
    except InputError as error:
        remedy = "pin another beam, unpin it, or restore the codebook and reload"
        raise PinError(f"its pin does not fit the radio ({error}), so it stays off; {remedy}") from error


def _ends(radio: Any, beam: int, rx_beam: int | None) -> list[tuple[Codebook, int]]:
    rx_codebook = getattr(radio, "rx_codebook", None)
    if rx_codebook is None and rx_beam is not None:
        raise InputError("this link steers one end only, so it has no receive beam")
    if rx_codebook is not None and rx_beam is None:
        raise InputError("this link steers both ends; name the receive beam too")
    return [(radio.codebook, beam), *([] if rx_beam is None else [(radio.rx_codebook, rx_beam)])]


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
