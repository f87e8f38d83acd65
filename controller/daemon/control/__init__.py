"""The control socket: its server, its client, and the requests between them.

It may import all of the daemon but `service.py`.
"""
