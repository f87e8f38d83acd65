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
require:
  text: "{side} {reg1} {reg2} {reg3} {reg4}"
  pattern: TX(?=.* \w{3}1)( \w{3}[01]\w*){4}|RX(?=.* \w{3}2)( \w{3}[02]\w*){4}
  advice: >-
    the fourth digit of a register word is its chip's mode (0 off, 1 TX, 2 RX),
    so set `side` to suit the codebook, or use a codebook for that side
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
beam:
  - AT+REG={reg1}
  - AT+REG={reg2}
  - AT+REG={reg3}
  - AT+REG={reg4}
  - AT+SEND?
  - AT+{side}EN=1
stop:
  - AT+TXEN=0
  - AT+RXEN=0
