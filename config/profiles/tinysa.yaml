# The shell of erikkaashoek/tinySA. The rig file gives `address`, the serial port, and the setting `frequency_hz`.
# It refuses a scan of one point, so it is asked for two. Its own sweep stays paused until you send `resume`.
version: 1
summary: tinySA spectrum analyser on a serial port; the reading is the power at one frequency
role: meter
settings:
  frequency_hz:
terminator: CR
prompt: "ch> "
error: ^usage|invalid|exceeds|\?$
read: scan {frequency_hz:d} {frequency_hz:d} 2 2
value: ^(\S+) 0\.0+
unit: dBm
