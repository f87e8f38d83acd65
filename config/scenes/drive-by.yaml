# A vehicle passes 10 m in front of the array at 10 m/s.
#   beamctl track --device sim,scene=drive-by --interval 0.02
version: 1
duration_s: 6
# {time: value} gives a value at these seconds, with straight lines between them.
distance_m: {0: 31.6, 1: 22.4, 2: 14.1, 2.5: 11.2, 3: 10, 3.5: 11.2, 4: 14.1, 5: 22.4, 6: 31.6}
paths:
  - azimuth_deg: {0: -71.6, 1: -63.4, 2: -45, 2.5: -26.6, 3: 0, 3.5: 26.6, 4: 45, 5: 63.4, 6: 71.6}
