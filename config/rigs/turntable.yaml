# An array on a turntable, facing a horn, with no hardware:
#   beamctl patterns --device rig:turntable.yaml --out book.yaml
steerer:
  program: &demo [python3, stand_in.py, turntable]
  prompt: "> "
  error: ^ERROR
  exclusive: false        # each run plays an array of its own
  elements: 16
  phase_bits: 6
  calibration: factory    # its elements have no phase errors
  beam: PHASES {phases}
turntable:
  program: *demo
  exclusive: false
  codebook: turntable-angles.csv    # where the horn is, as the array sees it
  beam:
    - TURN {azimuth}
    - {send: "POS?", until: "{azimuth}", tolerance: 0.2}
meter: {program: *demo, read: "POWER? horn", unit: dBm}
