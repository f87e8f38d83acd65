"""When a `gp` search may stop, and how sure it then says that it is. A risk is a chance of a miss."""

import math

from controller.policies.gp.readings import CellReadings
from controller.policies.gp.table import Table
from controller.policies.problem import STEEP_RANGE_DB

# The accepted chance of a miss grows with each probe, since halving it costs about a third of the probes so
# far. `benchmarks.channels --policy gp:effort=E`, which divides it by E, shows the trade.
_ACCEPTED_RISKS = {  # for a probe, over the cube root of the number of cells; and at most
    "dft": (0.003, 0.02),
    "line": (0.006, 0.015),
    "grid": (0.003, 0.06),
    "pairs": (0.0026, 0.02),
    "omni": (0.005, 0.0205),
}
_FITTED_PAIRS = 512
_FLAT_DB = 4.5  # on a map of so little contrast a miss loses little, so twice the risk is accepted
# A line that falls very steeply, or whose map and noise are both tiny, may come from a meter whose decibels
# are not true ones. The sidelobes that the fit relies on then mislead, so less risk is accepted.
_SQUEEZED_DB, _SQUEEZED_SIGMA_DB, _ODD_SCALE_SHARE = 5.0, 0.2, 0.15
# The fit is too sure of the searches that end least sure, and a channel may be unlike any that it saw. So the
# confidence allows for more risk: as much again at _DOUBLED_RISK. `benchmarks.channels` counts the misses.
_DOUBLED_RISK, _MOST_ALLOWANCE = 0.01, 0.04


def accepted_risk(table: Table, readings: CellReadings, best_db: float) -> float:
    risk_a_probe, most_risk = _ACCEPTED_RISKS[table.family]
    if table.family == "pairs":  # the fit is too wary of tables larger than most that it saw
        most_risk *= math.cbrt(max(table.cells / _FITTED_PAIRS, 1))
    risk = min(risk_a_probe * readings.probes / math.cbrt(table.cells), most_risk)
    contrast_db = best_db - readings.lowest_db
    squeezed = contrast_db < _SQUEEZED_DB and readings.sigma_db < _SQUEEZED_SIGMA_DB
    if table.shape[0] == 1 and (squeezed or contrast_db > STEEP_RANGE_DB):
        return risk * _ODD_SCALE_SHARE
    return risk * (1 + _FLAT_DB / max(contrast_db, _FLAT_DB))


def confidence_at(risk: float) -> float:
    return max(1.0 - risk - min(risk * (risk / _DOUBLED_RISK) ** 2, _MOST_ALLOWANCE), 0.0)
