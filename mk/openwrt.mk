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
	mk/apt-install busybox shellcheck signify-openbsd
