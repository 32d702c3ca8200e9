"""The RSU's calls to its backend."""
