# Every key of a version 1 scene, as release 0.1.0 took them. Do not edit.
version: 1
duration_s: 4
repeat: true
distance_m: {0: 10, 4: 30}
rotation_deg: {1: 0, 3: 20}
rx_rotation_deg: -5
paths:
  - azimuth_deg: {0: -20, 4: 24}
    elevation_deg: 6
    rx_azimuth_deg: {0: 10, 2: 30}
    blockages:
      - {from_s: 1, until_s: 3, loss_db: 20, ramp_s: 0.8}
  - {azimuth_deg: 130, loss_db: {0: 6, 4: 12}, from_s: 0.5, until_s: 3.2}
  - {}
