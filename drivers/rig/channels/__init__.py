"""The ways in which a text command reaches a device and its reply comes back."""
