# The rig file gives `address`, tcp://HOST:5025 or visa:RESOURCE, and the setting `frequency_hz`.
# Each reading is triggered after the beam is set: a free-running average would mix in the beam before.
version: 1
summary: Rohde & Schwarz NRP power sensor, by SCPI
role: meter
settings:
  frequency_hz:
  averages: 4
unit: W
timeout_s: 5
error: ^-\d+,\s*"
start:
  - "*RST"
  - "*CLS"
  - INIT:CONT OFF
  - SENS:FUNC "POW:AVG"
  - SENS:FREQ {frequency_hz}
  - SENS:AVER:COUN:AUTO OFF
  - SENS:AVER:COUN {averages}
  - SENS:AVER:STAT ON
  - SENS:AVER:TCON REP
  # Settings are not acknowledged; this asks whether any was refused.
  - send: SYST:ERR?
    expect: \+?0,.*
read:
  - INIT:IMM
  - send: STAT:OPER:COND?
    until_bit_clear: 4
  - FETCH?
