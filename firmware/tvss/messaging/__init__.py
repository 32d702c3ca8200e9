"""Signed messages on the air, as both roles send and hear them. No I/O."""
