"""`driver: gnuradio`: the ZeroMQ blocks of a flowgraph. It imports nothing of GNU Radio."""
