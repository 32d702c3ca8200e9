.PHONY: soak

# A simulated month for 1,000 vehicles. It fails if memory or disk is still growing.
soak: $(VENV)/.dev
	$(BIN)/tvss-lab soak
