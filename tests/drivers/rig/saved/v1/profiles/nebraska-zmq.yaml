# The server of UNL-CPN-Lab/Look-Once-Beam-Twice. The rig file gives `address: zmq+tcp://HOST:5555`.
# It checks no range, so only the ids of the codebook are ever sent.
# That lab counts the transmit beams the other way round: to match it, set `azimuth_sign: -1`.
version: 1
summary: Sivers EVK06002 transmitter behind Nebraska's ZeroMQ server
role: steerer
error: "^ERROR:"
codebook: sivers-evk06002.csv
start:
  send: START_TX
  expect: TX_READY
  timeout_s: 60
beam:
  send: SET_TX_BEAM:{id}
  expect: TX_BEAM_SET:{id}
stop:
  send: STOP_TX
  expect: TX_STOPPED
