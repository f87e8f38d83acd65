"""The experiments of `beamctl reproduce`: each a module, or a class in `curves`.

Its `plan` names the cells that it needs, and its `conclude` gets their outcomes under the same keys.
"""
