# `make demo` and `make test` set up all that they need. The other targets are in mk/.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
OLDEST := .venv-oldest
TEST_PACKAGES := busybox gpsd iproute2 postgresql shellcheck signify-openbsd util-linux

.DEFAULT_GOAL := demo
.PHONY: demo test test-tools bytecode test-current test-oldest lint bench clean

demo: $(VENV)/.demo
	@$(BIN)/tvss-lab demo

test: lint test-current test-oldest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-tools:
	mk/apt-install $(TEST_PACKAGES)

# The tests start hundreds of processes, which may not be allowed to cache what they compile.
bytecode: $(VENV)/.dev
	$(BIN)/python -m compileall -q firmware tools

test-current: bytecode test-tools
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

# The firmware on the oldest Python and libraries that OpenWrt gives it.
test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/python --version
	$(OLDEST)/bin/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal tests/firmware

bench: $(VENV)/.dev
	$(BIN)/tvss-lab bench $(ARGS)

clean:
	rm -rf $(VENV) $(OLDEST) build

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || mk/apt-install python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[server]'
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.demo

$(OLDEST)/.ready: pyproject.toml | $(VENV)/.dev
	python=$$(mk/find-python39 $(VENV)) && "$$python" -m venv $(OLDEST)
	$(OLDEST)/bin/pip install --quiet --editable . PyNaCl==1.4.0 'cbor2==5.9.*' pyroute2==0.7.9 \
		hypothesis pytest pytest-xdist zfec
	@touch $@

include $(wildcard mk/*.mk)
