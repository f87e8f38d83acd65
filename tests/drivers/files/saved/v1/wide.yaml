version: 1
layout: dft
elements: 16
spacing: 0.5
beams:
- id: 0
  azimuth_deg: -61.045
  phases_deg: 0 225 45 270 90 315 135 0 180 45 225 90 270 135 315 180
- id: 1
  azimuth_deg: -48.5904
  phases_deg: 0 225 90 315 180 45 270 135 0 225 90 315 180 45 270 135
- id: 2
  azimuth_deg: -38.6822
  phases_deg: 0 270 135 45 270 180 45 315 180 90 315 225 90 0 225 135
- id: 3
  azimuth_deg: -30.0
  phases_deg: 0 270 180 90 0 270 180 90 0 270 180 90 0 270 180 90
- id: 4
  azimuth_deg: -22.0243
  phases_deg: 0 315 225 180 90 45 315 270 180 135 45 0 270 225 135 90
- id: 5
  azimuth_deg: -14.4775
  phases_deg: 0 315 270 225 180 135 90 45 0 315 270 225 180 135 90 45
- id: 6
  azimuth_deg: -7.1808
  phases_deg: 0 0 315 315 270 270 225 225 180 180 135 135 90 90 45 45
- id: 7
  azimuth_deg: 0.0
  phases_deg: 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
- id: 8
  azimuth_deg: 7.1808
  phases_deg: 0 45 45 90 90 135 135 180 180 225 225 270 270 315 315 0
- id: 9
  azimuth_deg: 14.4775
  phases_deg: 0 45 90 135 180 225 270 315 0 45 90 135 180 225 270 315
- id: 10
  azimuth_deg: 22.0243
  phases_deg: 0 90 135 225 270 0 45 135 180 270 315 45 90 180 225 315
- id: 11
  azimuth_deg: 30.0
  phases_deg: 0 90 180 270 0 90 180 270 0 90 180 270 0 90 180 270
- id: 12
  azimuth_deg: 38.6822
  phases_deg: 0 135 225 0 90 225 315 90 180 315 45 180 270 45 135 270
- id: 13
  azimuth_deg: 48.5904
  phases_deg: 0 135 270 45 180 315 90 225 0 135 270 45 180 315 90 225
- id: 14
  azimuth_deg: 61.045
  phases_deg: 0 180 315 135 270 90 225 45 180 0 135 315 90 270 45 225
- id: 15
  azimuth_deg: 90.0
  phases_deg: 0 180 0 180 0 180 0 180 0 180 0 180 0 180 0 180
- id: 16
  azimuth_deg: -43.4325
  probe_only: true
  phases_deg: 180 0 180 45 270 135 0 225 90 315 225 135 0 270 180 90
- id: 17
  azimuth_deg: -10.8069
  probe_only: true
  phases_deg: 180 90 0 315 270 225 180 135 90 45 45 45 0 0 0 0
- id: 18
  azimuth_deg: 18.21
  probe_only: true
  phases_deg: 180 180 180 225 270 315 0 45 90 135 225 315 0 90 180 270
- id: 19
  azimuth_deg: 54.3409
  probe_only: true
  phases_deg: 180 270 0 135 270 45 180 315 90 225 45 225 0 180 0 180
- id: 20
  probe_only: true
  phases_deg: 225 90 0 0 315 315 225 270 180 315 315 0 315 0 270 45
