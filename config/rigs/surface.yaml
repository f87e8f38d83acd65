# A surface of one-bit elements, with no codebook and no hardware: beamctl refine --device rig:surface.yaml
steerer:
  program: &demo [python3, stand_in.py, surface]
  prompt: "> "
  error: ^ERROR
  exclusive: false        # each run plays an array of its own
  elements: 8x8
  phase_bits: 1
  codebook: none
  separator: ""           # between the values of a field; {packed_codes} gives them in hex
  beam: BITS {phase_codes}
meter: {program: *demo, read: "POWER? surface", unit: dBm}
