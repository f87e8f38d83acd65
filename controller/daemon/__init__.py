"""The daemon: gives trackers their ticks, threads and sockets."""
