"""`beamctl simulate`: any radio, served over the wire protocol on a pty or ZeroMQ, with faults on request.

It may import `drivers`.
"""
