# Someone stands in the line of sight, which leaves a wall's reflection. Later both are blocked.
version: 1
duration_s: 45
repeat: true
paths:
  - azimuth_deg: 14
    blockages:
      - {from_s: 6, until_s: 16, loss_db: 25, ramp_s: 0.3}
      - {from_s: 26, until_s: 36, loss_db: 60}
  - azimuth_deg: -38
    loss_db: 10
    blockages:
      - {from_s: 29, until_s: 33, loss_db: 60}
