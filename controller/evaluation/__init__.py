"""How well policies do: trials, `bench`, and the true channel, which no other folder may look at.

It may import `tracking`, `plots` and `simulated_radio`, and what they may import.
"""
