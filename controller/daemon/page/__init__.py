"""The live page: what each link keeps for it, its read-only routes, and in `static/` the page itself.

Of the daemon it may import `config.py`, `formatting.py`, `state` and `monitoring`; beyond it, `tracking`.
"""
