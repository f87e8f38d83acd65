"""`beamctl reproduce`: the experiments of the HBA paper, a verdict on each claim, and the report.

It may import `evaluation` and what that may import.
"""

NAMES = ("zoom", "regret", "beams", "paths", "distance", "prior", "latency", "offset", "frontier")
"""Those of the experiments. They stand here so that `--help` need not load the experiments."""
DEFAULT_TRIALS, MAX_TRIALS = 1_000, 200_000
