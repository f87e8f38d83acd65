# An array that takes phases, with no hardware: a program plays it, and the meter too.
# Its elements have phase errors, as a new array's do, so it needs calibrating:
#   beamctl calibrate --device rig:phased.yaml --out cal.yaml
#   beamctl align --device rig:phased.yaml,calibration=cal.yaml
steerer:
  program: &demo [python3, phased_array.py]
  prompt: "> "
  error: ^ERROR
  elements: 16            # or columns x rows, as in 8x4
  spacing: 0.5            # between elements, in wavelengths
  phase_bits: 6
  codebook: wide          # DFT beams, and wide beams to find the link with fewer probes
  beam: PHASES {phases}   # degrees, parted by commas; {phase_codes} gives the shifters' steps
  # calibration: cal.yaml
  exclusive: false        # each run plays an array of its own
meter:
  program: *demo
  read: POWER?
  unit: dBm
