"""The whole system on this machine, from nothing to a revoked clone."""
