# Wide beams whose phases are not known. Their 3 dB widths are enough to search from coarse to fine.
version: 1
beams:
  - {id: 0, azimuth: -46.5, beamwidth: 4}
  - {id: 1, azimuth: -43.5, beamwidth: 4}
  - {id: 2, azimuth: -40.5, beamwidth: 4}
  - {id: 3, azimuth: -37.5, beamwidth: 4}
  - {id: 4, azimuth: -34.5, beamwidth: 4}
  - {id: 5, azimuth: -31.5, beamwidth: 4}
  - {id: 6, azimuth: -28.5, beamwidth: 4}
  - {id: 7, azimuth: -25.5, beamwidth: 4}
  - {id: 8, azimuth: -22.5, beamwidth: 4}
  - {id: 9, azimuth: -19.5, beamwidth: 4}
  - {id: 10, azimuth: -16.5, beamwidth: 4}
  - {id: 11, azimuth: -13.5, beamwidth: 4}
  - {id: 12, azimuth: -10.5, beamwidth: 4}
  - {id: 13, azimuth: -7.5, beamwidth: 4}
  - {id: 14, azimuth: -4.5, beamwidth: 4}
  - {id: 15, azimuth: -1.5, beamwidth: 4}
  - {id: 16, azimuth: 1.5, beamwidth: 4}
  - {id: 17, azimuth: 4.5, beamwidth: 4}
  - {id: 18, azimuth: 7.5, beamwidth: 4}
  - {id: 19, azimuth: 10.5, beamwidth: 4}
  - {id: 20, azimuth: 13.5, beamwidth: 4}
  - {id: 21, azimuth: 16.5, beamwidth: 4}
  - {id: 22, azimuth: 19.5, beamwidth: 4}
  - {id: 23, azimuth: 22.5, beamwidth: 4}
  - {id: 24, azimuth: 25.5, beamwidth: 4}
  - {id: 25, azimuth: 28.5, beamwidth: 4}
  - {id: 26, azimuth: 31.5, beamwidth: 4}
  - {id: 27, azimuth: 34.5, beamwidth: 4}
  - {id: 28, azimuth: 37.5, beamwidth: 4}
  - {id: 29, azimuth: 40.5, beamwidth: 4}
  - {id: 30, azimuth: 43.5, beamwidth: 4}
  - {id: 31, azimuth: 46.5, beamwidth: 4}
  # These only probe; they never carry traffic.
  - {id: 100, azimuth: -36, beamwidth: 24, probe_only: true}
  - {id: 101, azimuth: -12, beamwidth: 24, probe_only: true}
  - {id: 102, azimuth: 12, beamwidth: 24, probe_only: true}
  - {id: 103, azimuth: 36, beamwidth: 24, probe_only: true}
