"""Models of an array and of its channel, behind the device `sim`. docs/simulator.md describes them.

It may import `drivers`. Nothing here is public: open it with `drivers.open_radio("sim,...")`.
"""
