"""`beamctl reproduce`: the experiments of the HBA paper, a verdict on each claim, and the report.

It may import `evaluation` and what that may import.
"""
