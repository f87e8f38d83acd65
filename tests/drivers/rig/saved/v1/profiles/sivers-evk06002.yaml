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
prompt: ">>> "
error: ^Traceback|^\w*Error\b
codebook: sivers-evk06002.csv
start:
  - send: eder.init()
    timeout_s: 30
  - send: eder.{side}_setup({frequency_hz})
    timeout_s: 30
  - eder.{side}_enable()
beam: eder.{side}.set_beam({id})
stop: eder.{side}_disable()
