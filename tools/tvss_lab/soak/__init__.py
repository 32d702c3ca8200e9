"""A fleet's month in virtual time, to show that nothing grows."""
