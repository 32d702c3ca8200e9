"""Every fuzz target by name: a function of bytes, and inputs that it accepts."""

from fuzz import boxes, machines, parsers

TARGETS = {**parsers.TARGETS, **machines.TARGETS, **boxes.TARGETS}
