"""The radio's side of the protocol, on a pty or ZeroMQ, for `beamctl simulate` and `beamctl share`."""
