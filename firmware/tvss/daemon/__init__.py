"""The RSU and the OBU as processes, and the RSU's backhaul."""
