"""The paper's HBA beside what the paper reports of it. `beamctl reproduce` tests every claim."""

from benchmarks.table import Table
from controller.evaluation.trials import run_trials
from drivers import open_radio

REPORTED = {"paths=1": "99.6%", "paths=2": "above 97%", "paths=5": "97.4%"}


def tables():
    table = Table(["`hba`, 256 beams", "Probes", "Exact", "The paper"])
    for options, reported in REPORTED.items():
        with open_radio(f"sim,beams=256,{options}") as radio:
            found = run_trials(radio, "hba", 1_000, seed=1)
        table.add(f"`{options}`", f"{found.mean_probes.value:.0f}", f"{found.exact_rate.value:.0%}", reported)
    yield table
