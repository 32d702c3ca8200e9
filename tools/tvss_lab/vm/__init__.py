"""A throw-away Linux VM with simulated radios: the real 802.11 stack, with no hardware."""

from tvss_lab.vm.machine import Job, Result, Vm

__all__ = ["Job", "Result", "Vm"]
