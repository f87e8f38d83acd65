"""`hba-adaptive`: HBA's splitting of the beam space, with bounds taken from a DFT array's sidelobes.

It may import `policies` itself, and `gp`, to which it hands what that bound does not cover.
"""
