"""Benchmarks of the daemons and the servers. docs/performance.md has the method and the figures."""
