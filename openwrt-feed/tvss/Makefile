# `make packages` runs this same file without an SDK: see tools/tvss_lab/openwrt/sdk.mk.
include $(TOPDIR)/rules.mk
include ./version.mk

PKG_NAME:=tvss
PKG_LICENSE:=MIT
PKG_FILE_DEPENDS:=$(TVSS_SOURCE)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-version.mk

TVSS_MODULES:=/usr/lib/python$(PYTHON3_VERSION)/site-packages/tvss

define Package/tvss/Default
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Wireless
  PKGARCH:=all
endef

define Package/tvss
  $(call Package/tvss/Default)
  TITLE:=PKI for connected vehicles (shared code)
  DEPENDS:=+procd-ujail +python3-light +python3-openssl +python3-cbor2 +python3-pynacl +tvss-pyroute2
  USERID:=tvss=5890:tvss=5890
endef

define Package/tvss-rsu
  $(call Package/tvss/Default)
  TITLE:=PKI for connected vehicles (roadside unit)
  DEPENDS:=+tvss
  EXTRA_DEPENDS:=tvss (=$(VERSION))
endef

define Package/tvss-obu
  $(call Package/tvss/Default)
  TITLE:=PKI for connected vehicles (on-board unit)
  DEPENDS:=+tvss +chrony +gpsd
  EXTRA_DEPENDS:=tvss (=$(VERSION))
endef

define Package/tvss/description
  The tvss command and its config. Install tvss-rsu or tvss-obu to run it as a service.
endef

define Package/tvss-rsu/description
  Issues pseudonym certificates and revocation lists to passing vehicles over 802.11p.
endef

define Package/tvss-obu/description
  Keeps a vehicle supplied with pseudonym certificates, and signs and verifies its messages.
endef

# No package owns a file in /etc/tvss, so upgrade and removal leave the keys alone.
define Package/tvss/conffiles
/etc/config/tvss
/etc/tvss/
endef

# A running daemon must not mix the modules that it has loaded with a newer release's.
define Package/tvss/postinst
#!/bin/sh
[ -z "$${IPKG_INSTROOT}" ] || exit 0
for service in /etc/init.d/tvss-rsu /etc/init.d/tvss-obu; do
	if [ -x "$$service" ] && "$$service" running; then "$$service" restart; fi
done
exit 0
endef

define Package/tvss/prerm
#!/bin/sh
find "$${IPKG_INSTROOT}$(TVSS_MODULES)" -name __pycache__ -prune -exec rm -rf {} +
endef

Build/Compile:=:

# The config is readable by all: the daemon is not root, and `uci commit` keeps no group.
define Package/tvss/install
	$(INSTALL_DIR) $(1)$(TVSS_MODULES) $(1)/usr/bin $(1)/usr/libexec/tvss
	$(CP) $(TVSS_SOURCE)/. $(1)$(TVSS_MODULES)
	find $(1)$(TVSS_MODULES) -type f ! -name '*.py' -delete
	find $(1)$(TVSS_MODULES) -type d -empty -delete
	chmod -R u=rwX,go=rX $(1)$(TVSS_MODULES)
	$(INSTALL_BIN) ./files/command.py $(1)/usr/bin/tvss
	$(INSTALL_BIN) ./files/settings.py $(1)/usr/libexec/tvss/settings
	$(INSTALL_BIN) ./files/keep-radio.sh $(1)/usr/libexec/tvss/keep-radio
	$(INSTALL_BIN) ./files/last-status.sh $(1)/usr/libexec/tvss/last-status
	$(INSTALL_DATA) ./files/service.sh $(1)/usr/libexec/tvss/service.sh
	$(INSTALL_DIR) $(1)/etc/capabilities $(1)/etc/config $(1)/etc/sysctl.d $(1)/lib/upgrade
	$(INSTALL_DATA) ./files/sysctl.conf $(1)/etc/sysctl.d/20-tvss.conf
	$(INSTALL_DATA) ./files/sysupgrade.sh $(1)/lib/upgrade/tvss.sh
	$(INSTALL_DATA) ./files/capabilities.json $(1)/etc/capabilities/tvss.json
	$(INSTALL_DATA) ./files/tvss.config $(1)/etc/config/tvss
	$(call install_bytecode_step,$(1),tvss,tvss)
endef

define Package/tvss/install-role
	$(INSTALL_DIR) $(1)/etc/init.d $(1)/etc/uci-defaults
	$(INSTALL_BIN) ./files/$(2).init $(1)/etc/init.d/tvss-$(2)
	$(INSTALL_DATA) ./files/$(2).defaults $(1)/etc/uci-defaults/71-tvss-$(2)
endef

Package/tvss-rsu/install=$(call Package/tvss/install-role,$(1),rsu)

define Package/tvss-obu/install
	$(call Package/tvss/install-role,$(1),obu)
	$(INSTALL_DIR) $(1)/usr/libexec/tvss $(1)/usr/share/tvss
	$(INSTALL_BIN) ./files/keep-gpsd.sh $(1)/usr/libexec/tvss/keep-gpsd
	$(INSTALL_DATA) ./files/is-receiver.py $(1)/usr/libexec/tvss
	$(INSTALL_DATA) ./files/chrony.conf $(1)/usr/share/tvss/chrony.conf
endef

$(eval $(call BuildPackage,tvss))
$(eval $(call BuildPackage,tvss-rsu))
$(eval $(call BuildPackage,tvss-obu))
