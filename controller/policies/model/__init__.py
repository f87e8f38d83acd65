"""The one model: from the readings, which cell is the best, how sure that is, and what to probe next.

`python -m training` fits its weights. It may import `measurement`, but never reads a radio.
"""
