# The closed loop with GNU Radio. Start ../gnuradio/array_model.py, then:
#   beamctl align --device rig:gnuradio.yaml
steerer:
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5600     # a ZMQ PULL Message Source that binds
  codebook: ../gnuradio/array_model.csv
  message:
    tx: "{id}"
meter:
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5601     # a ZMQ PUB Sink
  samples: complex
  discard: 32768      # more than the buffers between the array and the sink hold
  average: 4096
settle_s: 0.02        # messages are not acknowledged, so allow for their way to the block
