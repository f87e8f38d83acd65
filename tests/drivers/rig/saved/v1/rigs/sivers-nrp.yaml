# A Sivers EVK06002 transmits, and a Rohde & Schwarz NRP sensor measures.
steerer:
  profile: sivers-evk06002
  directory: /opt/eder/Eder_B       # the SDK's folder that holds eder.py
  settings:
    serial: SN0000                  # your unit's
    frequency_hz: 60.48e9
  azimuth_sign: 1                   # -1 if the reported angle is on the wrong side
meter:
  profile: rs-nrp
  address: tcp://127.0.0.1:5025     # put the sensor's host here, or write visa:RESOURCE
  settings:
    frequency_hz: 60.48e9
  offset_db: 0                      # the loss of any attenuator in front of the sensor
  floor_db: -70                     # nothing above this means no link
settle_s: 0.1
