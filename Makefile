# `make demo` and `make test` set up all that they need. docs/contributing.md lists the other targets.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
OLDEST := .venv-oldest
TEST_PACKAGES := busybox chromium chromium-driver g++ git gpsd iproute2 libns3-dev postgresql prometheus \
	shellcheck signify-openbsd tshark util-linux

.DEFAULT_GOAL := demo
.PHONY: demo test test-tools test-current test-oldest test-quick test-compat test-modes lint bench clean

demo: $(VENV)/.demo
	@$(BIN)/tvss-lab demo $(if $(RECORDS),--records $(RECORDS))

test: lint test-current test-oldest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-tools:
	tools/apt-install $(TEST_PACKAGES)

test-current: $(VENV)/.dev test-tools
	$(BIN)/pytest --quiet --numprocesses 4 --dist worksteal

test-quick: $(VENV)/.dev
	$(BIN)/pytest --quiet --quick --numprocesses auto --maxprocesses 4 --dist worksteal

# Each release in tests/support/releases.py, from the git history, against today's code.
test-compat: $(VENV)/.dev test-tools
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadgroup -m compat tests/compat

# The seeded days, the crash tests and the demo, in the modes of `records` that `test` leaves out.
test-modes: $(VENV)/.dev
	$(BIN)/pytest --quiet --numprocesses 2 -m modes tests/e2e

# The firmware on the oldest Python and libraries that OpenWrt gives it.
test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/python --version
	$(OLDEST)/bin/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal tests/firmware

bench: $(VENV)/.dev
	$(BIN)/tvss-lab bench $(ARGS)

clean:
	rm -rf $(VENV) $(OLDEST) build

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || tools/apt-install python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[server]'
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.demo

$(OLDEST)/.ready: pyproject.toml | $(VENV)/.dev
	python=$$(tools/find-python39 $(VENV)) && "$$python" -m venv $(OLDEST)
	$(OLDEST)/bin/pip install --quiet --editable . PyNaCl==1.4.0 'cbor2==5.9.*' pyroute2==0.7.9 \
		hypothesis pytest pytest-xdist zfec
	@touch $@

# Tests on the real 802.11 stack, in a VM. See docs/radio.md.
VM_PACKAGES := qemu-system-x86 cpio iw kmod tshark util-linux xz-utils zstd

.PHONY: vm-tools test-radio test-kernel

vm-tools:
	tools/apt-install $(VM_PACKAGES)

test-radio: $(VENV)/.dev vm-tools
	$(BIN)/pytest --numprocesses auto --maxprocesses 2 --dist loadfile -m vm tests/vm

test-kernel: $(VENV)/.dev vm-tools
	tools/apt-install gcc libelf1 make patch
	$(BIN)/pytest -m kernel tests/vm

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

.PHONY: road road-tools evaluate evaluate-quick readme-plot

road-tools:
	tools/apt-install g++ libns3-dev

road: $(VENV)/.dev road-tools
	$(BIN)/tvss-lab road $(ARGS)

evaluate: $(VENV)/.dev road-tools
	$(BIN)/tvss-lab road --report build/evaluation
	$(BIN)/tvss-lab groups --report build/evaluation
	$(BIN)/tvss-lab tracking --report build/evaluation
	$(BIN)/tvss-lab evaluate

evaluate-quick: $(VENV)/.dev
	$(BIN)/tvss-lab evaluate --quick --out build/evaluation-quick

# From the results of the last `make evaluate`.
readme-plot: $(VENV)/.dev
	$(BIN)/tvss-lab evaluate --redraw
	cp build/evaluation/passes.svg build/evaluation/road.svg build/evaluation/groups.svg docs/img/

.PHONY: dissector

# After a change to a frame's Scapy layer.
dissector: $(VENV)/.dev
	$(BIN)/python -m tvss_lab.capture.dissector tools/wireshark/tvss.lua

.PHONY: model

# The design's properties, and the weakened designs that must break them. See docs/model.md.
model:
	tools/apt-install gcc libc6-dev spin
	model/check

.PHONY: test-cluster

# Failover, PgBouncer, and shards on servers of their own. See docs/scaling.md.
test-cluster: $(VENV)/.dev
	tools/apt-install etcd-server openssl patroni pgbouncer postgresql python3-etcd
	$(BIN)/pytest -m cluster tests/cluster

.PHONY: soak

# A simulated month for 1,000 vehicles. It fails if memory or disk is still growing.
soak: $(VENV)/.dev
	$(BIN)/tvss-lab soak

.PHONY: city

# The planner's figures, on SUMO's traffic. See docs/planning.md.
city: $(VENV)/.dev
	tools/apt-install sumo sumo-tools
	$(BIN)/python -m tvss_lab.plan.city

# Packages and APU1D4 images: docs/install.md and docs/flash.md.
.PHONY: packages board image openwrt-test-tools

# $(call openwrt_flag,--flag,VARIABLE). Only make's command line counts, never the environment.
openwrt_flag = $(if $(filter command,$(origin $(2))),$(1) "$($(2))")
openwrt_profile = $(call openwrt_flag,--role,ROLE) $(call openwrt_flag,--ssh-key,SSH_KEY)

packages: $(VENV)/.dev
	$(BIN)/tvss-lab packages $(call openwrt_flag,--out,OUT) $(call openwrt_flag,--key,KEY) \
		$(call openwrt_flag,--release,RELEASE)

board: $(VENV)/.dev
	@$(BIN)/python -m tvss_lab.openwrt board $(openwrt_profile) $(call openwrt_flag,--tree,OPENWRT)

image: $(VENV)/.dev
	@$(BIN)/python -m tvss_lab.openwrt image $(openwrt_profile) $(call openwrt_flag,--tree,IMAGEBUILDER) \
		$(call openwrt_flag,--out,OUT)

# What tests/openwrt needs.
openwrt-test-tools:
	tools/apt-install busybox shellcheck signify-openbsd
