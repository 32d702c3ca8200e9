"""The RSU and the OBU as processes."""
