"""A modelled region after a mass revocation: `tvss-lab region`."""
