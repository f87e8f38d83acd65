# The rig file gives `directory`, the SDK's folder that holds eder.py, and the setting `serial`.
# Sources disagree on which way the transmit beams count: `azimuth_sign: -1` turns the table round.
version: 1
summary: Sivers EVK06002 (60 GHz), through the vendor's Python shell
role: steerer
settings:
  serial:               # the unit's serial number
  side: [tx, rx]
  frequency_hz: 60.48e9
  python: python3.9
program: ["{python}", -i, eder.py, -u, "{serial}"]
environment:
  LD_LIBRARY_PATH: /usr/local/lib   # where the SDK's FTDI library is installed
prompt: ">>> "
# The SDK prints these before its first prompt, and then carries on.
boot_error: HARDWARE FAILURE|Device initialization failed|Unidentified hardware
advice: >-
  Check the board's power and `serial`, and that ftdi_sio is unloaded (`sudo modprobe -r ftdi_sio`).
  The SDK's folder must be writable: under systemd, list it in ReadWritePaths.
error: ^Traceback|^\w*Error\b|HARDWARE FAILURE
codebook: sivers-evk06002.csv
start:
  - send: eder.init()
    expect: "True"      # False means that no chip answers
    timeout_s: 30
  - send: eder.{side}_setup({frequency_hz})
    timeout_s: 30
  - eder.{side}_enable()
beam: eder.{side}.set_beam({id})
stop: eder.{side}_disable()
