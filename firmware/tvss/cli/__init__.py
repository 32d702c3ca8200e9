"""The `tvss` command."""
