# Someone carries the receiver across the room and back.
version: 1
duration_s: 60
repeat: true
distance_m: {0: 20, 13: 12, 26: 20, 30: 20, 43: 12, 56: 20}
paths:
  - azimuth_deg: {0: -35, 26: 40, 30: 40, 56: -35}
  - {azimuth_deg: {0: -62, 26: -20, 30: -20, 56: -62}, loss_db: 10}
