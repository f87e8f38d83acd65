"""How well policies do. This is the only part of the controller that may see a channel's truth."""
