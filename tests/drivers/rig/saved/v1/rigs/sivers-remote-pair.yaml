# Two Sivers arrays behind the servers that two labs have published; a flowgraph measures what arrives.
# Put each server's host in place of 127.0.0.1.
steerer:
  profile: nebraska-zmq
  address: zmq+tcp://127.0.0.1:5555
rx_steerer:
  profile: nyu-http
  address: http://127.0.0.1:8000
meter:
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5601
  samples: complex
settle_s: 0.1
