"""How the cost of the backend grows with its RSUs, its records and its shards."""
