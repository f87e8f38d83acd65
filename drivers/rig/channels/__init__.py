"""The ways in which a text command reaches a device and its reply comes back.

Each is a `request.Channel`. This folder may import `drivers.transport`, and a rig's waits and interfaces.
"""
