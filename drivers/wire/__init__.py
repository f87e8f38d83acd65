"""Native radios: those that speak beamctl's wire protocol (docs/protocol.md), over serial or ZeroMQ.

It may import `drivers.transport` and `drivers.codebook`, and nothing of `drivers.rig`.
"""

from drivers.wire.driver import serial_driver, zmq_driver

__all__ = ["serial_driver", "zmq_driver"]
