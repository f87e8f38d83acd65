"""Runs that only measure: sweeps, a turntable's patterns, and the trace of a search.

`sweeps` reads every beam. `log` writes readings as they come, and goes on after an interruption;
`repeated` and `patterns` fill one, and `meter_check` stops them if the meter is faulty.
"""
