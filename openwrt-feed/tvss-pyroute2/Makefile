# OpenWrt's python3-pyroute2 depends on all of Python, and we use six of its files. They go in a folder that
# only tvss/radio/nl80211.py puts on the path, so other programs still get OpenWrt's package.
include $(TOPDIR)/rules.mk
include ../common.mk

PKG_NAME:=tvss-pyroute2
PKG_VERSION:=0.7.9
PKG_RELEASE:=$(call count_commits,openwrt-feed/tvss-pyroute2)
PKG_LICENSE:=Apache-2.0
PKG_LICENSE_FILES:=LICENSE.Apache-2.0

PYPI_NAME:=pyroute2
PKG_HASH:=b69d82f140b0774317d7ba40f6c5fa1d755098ba3f3eb619982d16e750dc631a
# `make packages` takes the same modules from the pure wheel, which pip fetches without running it.
PYPI_WHEEL_HASH:=3ef5cfdd18dedf5cb156eac9c63a2e67de4c430ef48c073aac0a911374b3ca89

include $(TOPDIR)/feeds/packages/lang/python/pypi.mk
include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-version.mk

PYROUTE2_FOLDER:=/usr/lib/python$(PYTHON3_VERSION)/site-packages/tvss-pyroute2
PYROUTE2_FILES:=common.py config/__init__.py netlink/__init__.py netlink/exceptions.py \
	netlink/generic/__init__.py netlink/nlsocket.py

define Package/tvss-pyroute2
  SECTION:=lang
  CATEGORY:=Languages
  SUBMENU:=Python
  TITLE:=The generic netlink socket of pyroute2, for TVSS
  URL:=https://github.com/svinota/pyroute2
  DEPENDS:=+python3-light +python3-logging
  PKGARCH:=all
endef

define Package/tvss-pyroute2/description
  The part of pyroute2 that sets up a TVSS box's radio. Other programs need python3-pyroute2.
endef

define Package/tvss-pyroute2/prerm
#!/bin/sh
find "$${IPKG_INSTROOT}$(PYROUTE2_FOLDER)" -name __pycache__ -prune -exec rm -rf {} +
endef

Build/Compile:=:

# The top __init__.py would import all the rest. The lines cut from config serve only what is left out:
# they import multiprocessing, and run `file` to learn the architecture.
define Package/tvss-pyroute2/install
	$(INSTALL_DIR) $(1)$(PYROUTE2_FOLDER)/pyroute2/config $(1)$(PYROUTE2_FOLDER)/pyroute2/netlink/generic
	$(foreach name,$(PYROUTE2_FILES), \
		$(INSTALL_DATA) $(PKG_BUILD_DIR)/pyroute2/$(name) $(1)$(PYROUTE2_FOLDER)/pyroute2/$(name) &&) true
	$(INSTALL_DATA) /dev/null $(1)$(PYROUTE2_FOLDER)/pyroute2/__init__.py
	sed -i -E 's/^(.*multiprocessing|arch =)/# Cut for TVSS: &/' $(1)$(PYROUTE2_FOLDER)/pyroute2/config/__init__.py
	$(INSTALL_DATA) $(PKG_BUILD_DIR)/$(PKG_LICENSE_FILES) $(1)$(PYROUTE2_FOLDER)
	$(call install_bytecode_step,$(1),tvss-pyroute2,tvss-pyroute2)
endef

$(eval $(call BuildPackage,tvss-pyroute2))
