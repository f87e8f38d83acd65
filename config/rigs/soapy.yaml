# An SDR as the meter, behind a mixer that brings the link's signal down to 1.2 GHz.
# It needs SoapySDR 0.8 and the radio's module: sudo apt install libsoapysdr0.8 soapysdr-module-rtlsdr
steerer:
  profile: sivers-evk06002
  directory: /opt/eder/Eder_B
  settings:
    serial: SN0000
meter:
  driver: soapy
  address: driver=rtlsdr    # or driver=hackrf, driver=lime, driver=uhd; add ,serial=... to choose among several
  frequency_hz: 1.2e9       # of the signal where it enters the radio
  gain_db: 20               # fixed, since automatic gain would make all beams read alike
  bandwidth_hz: 200e3       # count only the power this near the signal; leave it out for the whole band
settle_s: 0.1
