# The shell of ttrftech/NanoVNA. The rig file gives `address`, the serial port, and the setting `frequency_hz`.
# `scan` measures afresh, where `data` may give an old sweep. Port 1 sends whenever the analyser has power.
version: 1
summary: NanoVNA on a serial port; the reading is S21 at one frequency
role: meter
settings:
  frequency_hz:
terminator: CR
prompt: "ch> "
error: ^usage|invalid|exceeds|\?$
read: scan {frequency_hz:d} {frequency_hz:d} 1 4
unit: complex
