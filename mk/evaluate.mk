.PHONY: evaluate evaluate-quick readme-plot

evaluate: $(VENV)/.dev
	$(BIN)/tvss-lab evaluate

evaluate-quick: $(VENV)/.dev
	$(BIN)/tvss-lab evaluate --quick --out build/evaluation-quick

# From the results of the last `make evaluate`.
readme-plot: $(VENV)/.dev
	$(BIN)/tvss-lab evaluate --redraw
	cp build/evaluation/passes.svg docs/img/passes.svg
