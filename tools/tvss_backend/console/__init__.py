"""The operator's console: a page on loopback that shows RSUs and decisions, and never a vehicle's path."""
