"""Reading a radio, and the statistics of its readings: batches, sweeps, outliers, sigma, comparing beams.

It imports `drivers` only. Modules that the compiled search calls use no numpy.
"""
