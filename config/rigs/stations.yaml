# One array and three stations, with no hardware: beamctl align --device rig:stations.yaml
steerer:
  program: &demo [python3, stand_in.py, stations]
  prompt: "> "
  error: ^ERROR
  exclusive: false        # each run plays an array of its own
  elements: 16
  phase_bits: 6
  calibration: factory    # its elements have no phase errors
  beam: PHASES {phases}
meters:
  desk: &meter
    program: *demo
    read: POWER? {station}
    unit: dBm
  door: *meter
  hall: *meter
rest_on: desk             # whose beam the array holds between probes
