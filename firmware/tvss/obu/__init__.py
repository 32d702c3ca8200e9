"""The on-board unit's state machine: frames and time in, frames and events out."""
