"""Connections that native radios and rigs share: serial ports, TCP and ZeroMQ sockets, and bounded reading.

Every failure is a `DeviceError` that names the likely cause. Deadlines are `time.monotonic()` values.
It imports neither of its users, `drivers.wire` and `drivers.rig`.
"""
