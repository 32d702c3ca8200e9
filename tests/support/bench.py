from support.daemons import DAY, Tap, calm_window, complaint, tvss
from support.daemons import Daemons as Bench

__all__ = ["DAY", "Bench", "Tap", "calm_window", "complaint", "tvss"]
