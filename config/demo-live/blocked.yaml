# Someone stands in the line of sight, which leaves a wall's reflection. Later both are blocked.
version: 1
duration_s: 60
repeat: true
paths:
  - azimuth_deg: 14
    blockages:
      - {from_s: 6, until_s: 16, loss_db: 25, ramp_s: 0.3}
      - {from_s: 34, until_s: 46, loss_db: 60}
  - azimuth_deg: -38
    loss_db: 10
    blockages:
      - {from_s: 38, until_s: 42, loss_db: 60}
