"""The formats that a codebook or its patterns come in, a module each, behind the table in `registry`.

Each module has `judge(source)`, which says whether the file fits and why, and gives the function that reads
it. This folder may import `drivers.files` and the modules of `drivers.codebook`, but not `load` or `model`.
"""
