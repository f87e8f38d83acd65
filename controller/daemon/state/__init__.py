"""What outlives the daemon: the SQLite database, and the thread that writes to it."""
