"""Which of a station's frames goes next, and when: priority, pacing and congestion control. No I/O.

Every `now` here is an uptime, since the limits on the air go by time that has passed.
"""
