"""The RSU backend: clone detection, revocation lists and its half of Revoke."""
