# A link beside an interferer, with no hardware. align chooses by SINR, and refine steers a null:
#   beamctl refine --device rig:interference.yaml
steerer:
  program: &demo [python3, stand_in.py, interference]
  prompt: "> "
  error: ^ERROR
  exclusive: false        # each run plays an array of its own
  elements: 16
  phase_bits: 6
  calibration: factory    # its elements have no phase errors
  beam: PHASES {phases}
meter: {program: *demo, read: "POWER? signal", unit: dBm}
interference: {program: *demo, read: "POWER? interference", unit: dBm}   # with the receiver's noise
