# Both ends steered. Start ../gnuradio/array_model.py, then:
#   beamctl align --device rig:gnuradio-pair.yaml
steerer: &array
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5600
  codebook: ../gnuradio/array_model.csv
  message:
    tx: "{id}"
rx_steerer:
  <<: *array
  message:
    rx: "{id}"
meter:
  driver: gnuradio
  address: zmq+tcp://127.0.0.1:5601
  samples: complex
settle_s: 0.02
