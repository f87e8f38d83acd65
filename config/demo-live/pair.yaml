# Both ends steer, and both are turned to and fro.
version: 1
duration_s: 60
repeat: true
rotation_deg: {0: 0, 15: 25, 45: -25, 60: 0}
rx_rotation_deg: {0: -20, 30: 20, 60: -20}
paths:
  - {azimuth_deg: 10, rx_azimuth_deg: -5}
  - {azimuth_deg: -30, rx_azimuth_deg: 35, loss_db: 9}
