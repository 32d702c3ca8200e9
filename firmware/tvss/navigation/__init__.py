"""Which time, position and RSUs a vehicle believes."""
