# Two Sivers arrays behind the servers that two labs have published; a flowgraph measures what arrives.
# Put each server's host in place of 127.0.0.1. NYU's listens on its own host only, so reach it through ssh -L.
steerer:
  profile: nebraska-zmq
  address: zmq+tcp://127.0.0.1:5555
  # stop: STOP_TX   # turns the array off, but the server must then be restarted; `stop: []` leaves it on
rx_steerer:
  profile: nyu-http
  address: http://127.0.0.1:8000
  # stop: []        # this server cannot turn its array off; the rig starts once you accept that
meter:
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5601
  samples: complex
settle_s: 0.1
