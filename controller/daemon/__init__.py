"""The daemon: its configuration, and a thread for each link. `service.py` joins all its parts.

It may import `sites`, `page`, `state`, `monitoring` and `tracking`. Only `service.py` imports `control`.
"""
