# Stands in for OpenWrt's rules.mk and package.mk, as far as the Makefiles in openwrt-feed/ use
# them. `fields` writes what a Makefile declares to $(STAGE); `install` runs its install recipes.

INCLUDE_DIR := $(TOPDIR)/include
PKG_BUILD_DIR := $(TOPDIR)/source
INSTALL_DIR := install -d -m0755
INSTALL_BIN := install -m0755
INSTALL_DATA := install -m0644
CP := cp -fpR
VERSION = $(PKG_VERSION)-r$(PKG_RELEASE)

.PHONY: fields install
fields: ; @:

package_fields := DEPENDS EXTRA_DEPENDS PKGARCH SECTION URL USERID
source_fields := PKG_LICENSE PKG_VERSION PYPI_NAME PYPI_WHEEL_HASH VERSION
package_texts := conffiles description postinst prerm

define BuildPackage
$(foreach field,$(package_fields),$(eval $(field):=))
$(eval $(Package/$(1)))
$(shell mkdir -p $(STAGE)/$(1)/fields)
$(foreach field,$(package_fields) $(source_fields),$(file >$(STAGE)/$(1)/fields/$(field),$($(field))))
$(foreach text,$(package_texts),$(file >$(STAGE)/$(1)/fields/$(text),$(Package/$(1)/$(text))))
install: install-$(1)
install-$(1): ; $$(call Package/$(1)/install,$(STAGE)/$(1)/root)
endef
