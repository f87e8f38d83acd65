# Any rotator that Hamlib drives. The rig file gives `address: tcp://HOST:4533` and a `codebook` of angles.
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
advice: 'If rotctld runs but does not state its limits, give them: `limits: {azimuth: [0, 360]}`.'
beam:
  # P is answered before anything moves. With + in front, p labels its lines and ends them with RPRT.
  - send: P {azimuth:.2f} {elevation:.2f}
    switches_on: true
  - &wait
    send: +p
    expect: RPRT 0
    value: '^Azimuth: (\S+)'
    until: "{azimuth:.2f}"
    tolerance: "{tolerance_deg}"
    deadline_s: "{deadline_s}"
  - <<: *wait
    value: '^Elevation: (\S+)'
    until: "{elevation:.2f}"
# The rotator keeps turning after its client has left.
stop: S
