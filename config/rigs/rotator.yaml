# A horn on a rotator. Hamlib's dummy rotator will do for a try: rotctld -m 1 -T 127.0.0.1
steerer:
  profile: hamlib-rotctld
  address: tcp://127.0.0.1:4533
  codebook: serial-beams.csv        # the angles to visit: columns id, azimuth and, if wanted, elevation
  settings:
    tolerance_deg: 1
meter:
  profile: rs-nrp
  address: tcp://127.0.0.1:5025     # put the sensor's host here, or write visa:RESOURCE
  settings:
    frequency_hz: 60.48e9
settle_s: 0.2                       # for the mast to stop swaying
