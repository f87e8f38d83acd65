# A rig that needs no hardware: beamctl align --device rig:demo.yaml
# One program plays both parts. Sections with the same program or address share one connection.
steerer:
  program: &demo [python3, demo_array.py]
  prompt: "> "
  error: ^ERROR
  beams: 64               # ids 0 to 63 in angle order; `codebook: FILE` can say more
  start: TX ON
  beam:
    send: BEAM {id}
    expect: OK {id}       # a regular expression for one whole line of the reply
  stop: TX OFF            # sent on every exit
  exclusive: false        # each run plays an array of its own; a real one has one user at a time
meter:
  program: *demo
  error: ^ERROR
  read: POWER?
  value: RSS (\S+) dBm    # the part in brackets is the reading
  unit: dBm
settle_s: 0.001           # between setting a beam and reading its power
