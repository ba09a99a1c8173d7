# See docs/operators/how-to/gluon.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=gluon-meshpace

include ../community/package.mk
include $(TOPDIR)/../package/gluon.mk

define Package/gluon-meshpace
  TITLE:=Fair, low-delay pacing on Gluon's mesh radios
  DEPENDS:=+gluon-core +meshpace
endef

define Package/gluon-meshpace/install
	$(call Meshpace/install,$(1))
	$(INSTALL_DIR) $(1)/lib/gluon/upgrade $(1)/lib/gluon/reload.d
	$(INSTALL_DATA) ./files/firewall.uci $(1)/usr/lib/meshpace/
	$(INSTALL_BIN) ./files/upgrade.sh $(1)/lib/gluon/upgrade/520-meshpace
	$(INSTALL_BIN) ./files/reload.sh $(1)/lib/gluon/reload.d/790-meshpace-reload
endef

$(eval $(call BuildPackageGluon,gluon-meshpace))
