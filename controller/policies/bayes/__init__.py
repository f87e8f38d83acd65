"""`bayes`: a search that uses what is known of the beams' patterns, whatever their width and order.

It may import `policies` itself, and `adaptive`, which takes over when the patterns prove wrong.
"""
