"""A 60 GHz array and channel model. Open it with `drivers.open_radio("sim,...")`; nothing here is public."""
