"""The one way to start boxes, servers, links and PostgreSQL, for the demo, benchmarks and tests."""
