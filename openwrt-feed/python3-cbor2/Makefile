# cbor2 5.9 is the last line that runs as pure Python; 6 needs Rust. Copying its modules
# needs no build tools, and works the same on every OpenWrt release.
include $(TOPDIR)/rules.mk
include ../common.mk

PKG_NAME:=python3-cbor2
PKG_VERSION:=5.9.0
PKG_RELEASE:=$(call count_commits,openwrt-feed/python3-cbor2)
PKG_LICENSE:=MIT
PKG_LICENSE_FILES:=LICENSE.txt

PYPI_NAME:=cbor2
PKG_HASH:=85c7a46279ac8f226e1059275221e6b3d0e370d2bb6bd0500f9780781615bcea
# `make packages` takes the same modules from the pure wheel, which pip fetches without running it.
PYPI_WHEEL_HASH:=27695cbd70c90b8de5c4a284642c2836449b14e2c2e07e3ffe0744cb7669a01b

include $(TOPDIR)/feeds/packages/lang/python/pypi.mk
include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-version.mk

CBOR2_MODULES:=/usr/lib/python$(PYTHON3_VERSION)/site-packages/cbor2

define Package/python3-cbor2
  SECTION:=lang
  CATEGORY:=Languages
  SUBMENU:=Python
  TITLE:=CBOR encoder and decoder
  URL:=https://github.com/agronholm/cbor2
  DEPENDS:=+python3-light
  PKGARCH:=all
endef

define Package/python3-cbor2/description
  Reads and writes CBOR (RFC 8949) in pure Python. Its decimal, MIME and UUID tags also
  need python3-decimal, python3-email and python3-uuid.
endef

define Package/python3-cbor2/prerm
#!/bin/sh
rm -rf "$${IPKG_INSTROOT}$(CBOR2_MODULES)/__pycache__"
endef

Build/Compile:=:

define Package/python3-cbor2/install
	$(INSTALL_DIR) $(1)$(CBOR2_MODULES)
	$(INSTALL_DATA) $(PKG_BUILD_DIR)/cbor2/*.py $(PKG_BUILD_DIR)/LICENSE.txt $(1)$(CBOR2_MODULES)
	$(call install_bytecode_step,$(1),python3-cbor2,cbor2)
endef

$(eval $(call BuildPackage,python3-cbor2))
