# A hand-held device rests, turns slowly, rests, and is turned back fast. All paths turn together.
#   beamctl track --device sim,scene=rotation
#   beamctl track --device sim,scene=rotation,rx_beams=32
version: 1
duration_s: 20
rotation_deg: {3: 0, 11: 40, 14: 40, 17: -20}
rx_rotation_deg: {6: 0, 16: -30}   # used where the receiver steers too
paths:
  - {azimuth_deg: 15, rx_azimuth_deg: -10}
  - {azimuth_deg: -25, rx_azimuth_deg: 35, loss_db: 10}
