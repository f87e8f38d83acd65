"""Any SDR that SoapySDR drives, as a power meter. It may import the rest of `drivers`.

The radio's own driver is native code that can hang or crash when the radio is unplugged. So it runs in a
child process (server.py), and beamctl (meter.py) lives on to send the transmitter its stop commands.
"""
