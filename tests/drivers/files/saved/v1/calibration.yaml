# beamctl calibration. An element is sent `sign` times its phase, plus its offset.
# Measured on 2026-12-24.
version: 1
columns: 2
rows: 2
sign: -1
sign_checked: true
source_azimuth_deg: 10.0
source_elevation_deg: -5.0
elements:
  - {offset_deg: 0.00, gain_db: 0.51}  # 0
  - {offset_deg: 157.90, gain_db: 0.00}  # 1
  - {offset_deg: -133.25, gain_db: -0.84}  # 2
  - {offset_deg: 5.00, gain_db: -33.51, dead: true}  # 3
