"""`hba-adaptive`: HBA's splitting of the beam space, with bounds taken from the readings.

It may import `policies` itself, and no other family of policies.
"""
