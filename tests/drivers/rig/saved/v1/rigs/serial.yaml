# A pattern for equipment with no profile: an array that is steered by angle over a serial port,
# and a power detector on an Arduino that prints a reading on every line, unasked.
steerer:
  address: /dev/serial/by-id/usb-YOUR_ARRAY
  baud: 115200
  terminator: CRLF
  expect: OK                # for every command
  error: ^ERR
  codebook: serial-beams.csv
  start: RF ON
  beam: STEER {azimuth:.1f} {elevation:.1f}
  stop: RF OFF
meter:
  address: /dev/serial/by-id/usb-YOUR_DETECTOR
  baud: 9600
  boot_s: 2.5               # opening the port resets an Arduino
  read: []                  # send nothing; take the next whole line
  unit: dBm
  min_db: -75               # readings outside these bounds count as nothing heard
  max_db: 10
  stuck_after: 12           # one reading for this many different beams is a fault
settle_s: 0.05
