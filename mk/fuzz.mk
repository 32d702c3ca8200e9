# Coverage-guided fuzzing. See docs/security.md.
FUZZ_SECONDS ?= 120
FUZZ_TARGETS ?=
FUZZ = nice $(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS)
OLDEST_CBOR2 := build/fuzz/cbor2-5.9

.PHONY: fuzz

$(VENV)/.atheris: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	touch $@

$(OLDEST_CBOR2): | $(VENV)/.dev
	$(BIN)/pip install --quiet --target $@ 'cbor2==5.9.*'

fuzz: $(VENV)/.atheris $(OLDEST_CBOR2)
	PYTHONPATH=tests $(FUZZ) $(FUZZ_TARGETS)
ifneq ($(filter cbor,$(or $(FUZZ_TARGETS),cbor)),)
	PYTHONPATH=tests:$(OLDEST_CBOR2) $(FUZZ) --folder build/fuzz/oldest cbor
endif
