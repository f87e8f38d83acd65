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
advice: If the server has been sent STOP_TX, restart it; it takes no command after that one.
# The server answers when it has typed a command into the vendor's shell, and types the next only at the
# prompt. So the second answer is the one that says that the beam is set.
beam:
  - &set {send: "SET_TX_BEAM:{id}", expect: "TX_BEAM_SET:{id}"}
  - *set
# The server turns the array on when it starts. STOP_TX turns it off, but then the next command fails and
# the one after hangs the server for good, so that lab's clients never send it. A rig file may: `stop: STOP_TX`.
expect: TX_.*
left_on: >-
  `stop: STOP_TX` in the rig file turns the array off, but Nebraska's server must then be restarted after each use
