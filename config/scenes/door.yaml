# The link starts on a reflection. A door opens a line of sight, and closes again; at last all goes dark.
#   beamctl track --device sim,scene=door
version: 1
duration_s: 40
paths:
  - {azimuth_deg: 20, from_s: 5, until_s: 25}
  - {azimuth_deg: -42, loss_db: 12, until_s: 34}
