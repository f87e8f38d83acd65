"""Native radios: those that speak beamctl's wire protocol (docs/protocol.md), over serial or ZeroMQ."""

from drivers.wire.driver import serial_driver, zmq_driver

__all__ = ["serial_driver", "zmq_driver"]
