"""Runs a search: the loop between a radio and a policy. It may import `policies` and `measurement`."""
