"""The paper's seven evaluations, run again on the emulated channel. docs/evaluation.md has the method."""
