"""A throw-away PKI for self-tests, benchmarks, the lab and the tests. No daemon imports it."""
