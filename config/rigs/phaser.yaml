# Analog Devices' Phaser (CN0566) and its PlutoSDR, listening to an HB100. See docs/instruments.md.
# Put in both addresses. From another computer they are usually ip:phaser.local and ip:phaser.local:50901.
steerer:
  driver: phaser
  address: ip:127.0.0.1             # the board
  beams: 25                         # every 5 degrees, from -60 to 60
  # calibration: phaser-cal.yaml    # from: beamctl calibrate --device rig:phaser.yaml --out phaser-cal.yaml
meter:
  driver: phaser
  address: ip:127.0.0.1:50901       # the Pluto
  frequency_hz: search              # or the frequency that the search prints, as in 10.4931e9
