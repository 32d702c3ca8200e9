# opkg upgrades only to a higher version, so a package's release is the number of commits that have
# changed it: $(call count_commits,FOLDERS). A copy with no history, or only part of it, gives 0.
checkout_git=git -C "$${TVSS_CHECKOUT:-../..}"
count_commits=$(or $(shell [ "$$($(checkout_git) rev-parse --is-shallow-repository 2>/dev/null)" = false ] && \
	$(checkout_git) rev-list --count --full-history HEAD -- $(1) openwrt-feed/bytecode.sh tools/tvss_lab/openwrt),0)

# $(call install_bytecode_step,ROOT,PACKAGE,FOLDER): has the box compile that folder of site-packages.
define install_bytecode_step
	$(INSTALL_DIR) $(1)/etc/uci-defaults
	$(INSTALL_DATA) ../bytecode.sh $(1)/etc/uci-defaults/70-$(2)-bytecode
	sed -i 's/@FOLDER@/$(3)/' $(1)/etc/uci-defaults/70-$(2)-bytecode
endef
