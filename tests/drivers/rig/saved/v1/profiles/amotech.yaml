# Commands as in fquitin/mmwave_code. The rig file gives `address`, the serial port, and a `codebook`
# whose columns reg1 to reg4 hold each beam's register words in hex, one for each chip.
version: 1
summary: AMOTECH array on a serial port, with register words from the codebook
role: steerer
settings:
  side: [TX, RX]
baud: 115200
terminator: CR
# A reply starts with AMO: and ends in ok, but what follows is not known. So ok itself ends it.
prompt: ok
boot_s: 0
expect: "AMO:.*"
start:
  - AT+DUT=0158
  - AT+AIPCONFIG=0202
  - AT+ADRNUM=001
  # The word that initialises a chip, for each of the four.
  - AT+REG=00000000000143E0
  - AT+REG=00000000000143E0
  - AT+REG=00000000000143E0
  - AT+REG=00000000000143E0
  - AT+SEND?
  - AT+{side}EN=1
beam:
  - AT+REG={reg1}
  - AT+REG={reg2}
  - AT+REG={reg3}
  - AT+REG={reg4}
  - AT+SEND?
stop:
  - AT+TXEN=0
  - AT+RXEN=0
