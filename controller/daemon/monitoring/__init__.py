"""What the daemon tells others: metrics, HTTP, the log and systemd.

Of the daemon it may import `config.py` and `formatting.py`; beyond it, `tracking`.
"""
