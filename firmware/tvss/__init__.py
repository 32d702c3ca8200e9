"""TVSS firmware: all that runs on a roadside unit or an on-board unit."""

__version__ = "0.3.0"
