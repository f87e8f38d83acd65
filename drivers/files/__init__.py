"""The one layer through which files are read and written.

It turns bytes into text, tables, arrays and YAML within the limits, and knows nothing of beams. It may import
the modules at the top of `drivers`. Only `arrays`, `matlab` and `hdf5` import numpy.
"""
