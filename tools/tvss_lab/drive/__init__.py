"""A drive test's logs as the paper's tables and plots."""
