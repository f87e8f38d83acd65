# Someone crosses the line of sight twice. A wall's reflection is left to fall back on.
#   beamctl track --device sim,scene=blockage --plot blockage.png
version: 1
duration_s: 20
paths:
  - azimuth_deg: 11
    blockages:
      - {from_s: 4, until_s: 7, loss_db: 25}
      - {from_s: 12, until_s: 16, loss_db: 25, ramp_s: 0.5}   # sets in and ends gradually
  - azimuth_deg: -38
    loss_db: 9
