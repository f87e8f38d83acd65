"""What `align`, `track` and `bench` all say of a search."""

from collections.abc import Callable, Mapping
from typing import Any

from controller.cli.views.output import warn
from drivers.errors import BeamctlError

Report = dict[str, Any]


def search_rows(report: Report, unit: str) -> list[tuple[str, str]]:
    """Return the rows that say what a search went by."""
    rows = [("chosen by", "SINR, so it may not be the strongest beam")] * unit.endswith("SINR")
    if (trusted := report.get("site_trusted")) is not None:
        rows.append(("site", "trusted" if trusted else "not trusted: the readings did not fit it"))
    return rows


def warn_site_unused(policy: str) -> None:
    warn(f"{policy} made no use of --site; see docs/aligning.md")


def check_links(stations: Mapping[str, Report], why_down: Callable[[Report], str | None]) -> None:
    """Fail if any station has no link, or a meter whose fault was not allowed for."""
    failures = []
    for name, report in stations.items():
        whose, fault = f"station {name}: " if name else "", report["fault"]
        if reason := why_down(report):
            failures.append(f"{whose}no link: {fault or reason}")
        elif fault and not report["fault_corrected"]:
            failures.append(f"{whose}do not trust this beam: {fault}")
        elif fault:
            warn(whose + fault)
    if failures:
        raise BeamctlError("\n".join(failures))
