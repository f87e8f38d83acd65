# A rotator that Hamlib drives. The rig file gives `address: tcp://HOST:4533` and a `codebook` of angles.
# Start the server with `-T 127.0.0.1`: without that, any host can turn the rotator.
version: 1
summary: Antenna rotator or turntable behind Hamlib's rotctld
role: steerer
settings:
  tolerance_deg: 1      # how near to its angle the rotator has to stop
  deadline_s: 120       # for one move
expect: RPRT 0
error: ^RPRT -
limits:
  send: \dump_state
  expect: done
  azimuth: ['^min_az=(\S+)', '^max_az=(\S+)']
  elevation: ['^min_el=(\S+)', '^max_el=(\S+)']
advice: >-
  The rotator must report its position. If rotctld states no limits, or has an offset or south_zero,
  give the angles that it takes: `limits: {azimuth: [0, 360]}`.
start:
  # Some models cannot tell where they point, which has to show before anything moves.
  send: p
  expect: '\S+\n\S+'
beam:
  # P is answered before anything moves. p gives two lines: the azimuth, then the elevation.
  - P {azimuth:.2f} {elevation:.2f}
  - &wait
    send: p
    value: '^(\S+)\n\S+$'
    until: "{azimuth:.2f}"
    tolerance: "{tolerance_deg}"
    deadline_s: "{deadline_s}"
  - <<: *wait
    value: '^\S+\n(\S+)$'
    until: "{elevation:.2f}"
# The rotator keeps turning after its client has left. For a model that cannot stop, write `stop: []`.
stop: S
