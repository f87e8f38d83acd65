"""The experiments of `beamctl reproduce`. Each is the `EXPERIMENT` of the module with its name."""

NAMES = ("zoom", "regret", "beams", "paths", "distance", "prior", "latency", "offset", "frontier")
DEFAULT_TRIALS = 1_000
MAX_TRIALS = 200_000
