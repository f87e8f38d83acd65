"""`gp`: one probabilistic search for lines, grids and pairs of beams.

It may import `policies` itself and `site`, but no other family of policies.
"""
