# The surface of mheinri/OpenSourceRIS. The rig file gives `address`, its serial port.
# Element 0 is the top left one, seen from the front. A command that it does not know gets no reply.
version: 1
summary: OpenSourceRIS, a 16x16 surface of one-bit elements (5 GHz), on a serial port
role: steerer
baud: 115200
elements: 16x16
phase_bits: 1
codebook: none
expect: "#OK"
beam: "!0x{packed_codes}"
