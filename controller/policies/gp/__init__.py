"""`gp`: one probabilistic search for lines, grids and pairs of beams.

It may import `policies` itself, and no other family of policies.
"""
