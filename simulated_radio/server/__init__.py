"""The radio's side of the wire protocol, for any `Radio`: what `beamctl simulate` runs."""
