"""`align`: runs a policy on a radio, selects the beam that it finds, and judges the result.

It may import `policies` and `measurement`.
"""
