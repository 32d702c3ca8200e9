"""Credentials, token chains, regions and revocation lists, as pure functions."""
