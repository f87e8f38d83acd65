"""What outlives the daemon: the SQLite database, and the thread that writes to it.

Of the daemon it may import `config.py`, `formatting.py` and `runtime_paths.py`; beyond it, `tracking`.
"""
