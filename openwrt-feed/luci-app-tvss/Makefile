# A plain package, not one of luci.mk's, so that `make packages` can build it without an SDK.
include $(TOPDIR)/rules.mk
include ../tvss/version.mk

PKG_NAME:=luci-app-tvss
PKG_LICENSE:=MIT

include $(INCLUDE_DIR)/package.mk

define Package/luci-app-tvss
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=LuCI pages for TVSS
  DEPENDS:=+luci-base +tvss
  EXTRA_DEPENDS:=tvss (=$(VERSION))
  PKGARCH:=all
endef

define Package/luci-app-tvss/description
  Shows a TVSS box's status, edits its settings and enrols it. Install tvss-rsu or tvss-obu too.
endef

define Package/luci-app-tvss/postinst
#!/bin/sh
[ -z "$${IPKG_INSTROOT}" ] || exit 0
rm -f /tmp/luci-indexcache*
/etc/init.d/rpcd reload
exit 0
endef

Build/Compile:=:

define Package/luci-app-tvss/install
	$(INSTALL_DIR) $(1)/www/luci-static/resources/tvss $(1)/www/luci-static/resources/view/tvss
	$(INSTALL_DATA) ./files/*.js $(1)/www/luci-static/resources/tvss
	$(INSTALL_DATA) ./files/view/*.js $(1)/www/luci-static/resources/view/tvss
	$(INSTALL_DIR) $(1)/usr/share/luci/menu.d $(1)/usr/share/rpcd/acl.d
	$(INSTALL_DATA) ./files/menu.json $(1)/usr/share/luci/menu.d/luci-app-tvss.json
	$(INSTALL_DATA) ./files/acl.json $(1)/usr/share/rpcd/acl.d/luci-app-tvss.json
	$(INSTALL_DIR) $(1)/usr/libexec/rpcd $(1)/usr/libexec/tvss
	$(INSTALL_BIN) ./files/rpcd.sh $(1)/usr/libexec/rpcd/luci.tvss
	$(INSTALL_BIN) ./files/ask.py $(1)/usr/libexec/tvss/ask
endef

$(eval $(call BuildPackage,luci-app-tvss))
