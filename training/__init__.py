"""Fits the weights of the search's model on simulated channels alone. Only this folder needs torch."""
