"""The experiments of `beamctl reproduce`: each a module, or a class in `curves`.

Its `plan` names the cells that it needs, and its `conclude` gets their outcomes under the same keys.
"""

NAMES = ("zoom", "regret", "beams", "paths", "distance", "prior", "latency", "offset", "frontier")
DEFAULT_TRIALS = 1_000
MAX_TRIALS = 200_000
