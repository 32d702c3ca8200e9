"""Which of a station's frames goes next, and when: priority, pacing and congestion control. No I/O."""
