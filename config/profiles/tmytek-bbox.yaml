# TMYTEK's BBox, through its Python package tlkcore. The rig file gives a `codebook` of angles, the settings
# without a default, and `directory`: the folder whose files/ holds the unit's and the antenna kit's tables.
# The unit is named by its address, since scanning for it would search the network.
version: 1
summary: TMYTEK BBox beamformer, through the maker's package tlkcore
role: steerer
settings:
  serial:
  host:
  device_type:          # the number that the maker's own scan prints for the unit
  antenna_kit:
  gain_db:              # within the range that getDR gives
  side: [TX, RX]
  frequency_ghz: "28.0"
  channels: 16
  python: python3       # one that has tlkcore
# The shell takes hold of the unit before its first prompt, so a new one can send the stop command too.
program:
  - "{python}"
  - -ic
  - >-
    import atexit; from tlkcore import RFMode, TLKCoreService; box, sn = TLKCoreService(), '{serial}';
    ready = box.initDev(sn, '{host}', {device_type:d}); atexit.register(box.DeInitDev, sn);
    switch = lambda off: ' '.join({box.switchChannel(sn, n + 1, off).RetCode.name for n in range({channels:d})})
prompt: ">>> "
timeout_s: 10
stop_timeout_s: 3
error: ^Traceback
# A call that fails raises nothing, so each one's code is printed.
expect: OK
advice: Check `serial`, `host` and `device_type`, and that files/ in `directory` holds the unit's tables.
require:
  text: "{theta:d}"
  pattern: '[1-5]?\d|60'
  advice: the BBox steers up to 60 degrees off broadside, so exclude that beam
start:
  - print(ready.RetCode.name)
  - print(box.setRFMode(sn, RFMode.{side}).RetCode.name)
  - print(box.setOperatingFreq(sn, {frequency_ghz:.3f}).RetCode.name)
  - print(box.selectAAKit(sn, '{antenna_kit}').RetCode.name)
  - print(switch(False))
beam: print(box.setBeamAngle(sn, {gain_db:.1f}, {theta:d}, {phi:d}).RetCode.name)
stop: print(switch(True))
