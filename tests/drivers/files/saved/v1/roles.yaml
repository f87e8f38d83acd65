version: 1
layout: ordered
elements: 2
spacing: 0.5
beams:
- id: 7
  azimuth_deg: -30.0
  register: '007'
  phases_deg: 0 270
  amplitudes: 1 0.5
- id: 2
  azimuth_deg: 30.0
  register: =B
  phases_deg: 0 90
  amplitudes: 1 0.5
- id: 0
  omni: true
  register: '0x00'
  phases_deg: 0 0
  amplitudes: 1 0
- id: 9
  azimuth_deg: 45.0
  excluded: true
  register: 'no'
  phases_deg: 0 127
  amplitudes: 1 1
- id: 4
  azimuth_deg: 0.0
  probe_only: true
  register: Büro, 2
  phases_deg: 0 180
  amplitudes: 0.5 1
