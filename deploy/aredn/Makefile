# See docs/operators/how-to/aredn.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=aredn-meshpace

include ../community/package.mk
include $(INCLUDE_DIR)/package.mk

define Package/aredn-meshpace
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Fair, low-delay pacing on AREDN's mesh radios
  DEPENDS:=+meshpace
  PKGARCH:=all
endef

define Build/Compile
endef

define Package/aredn-meshpace/install
	$(call Meshpace/install,$(1))
	$(INSTALL_DIR) $(1)/etc/local/mesh-firewall $(1)/etc/hotplug.d/iface $(1)/etc/uci-defaults
	$(INSTALL_BIN) ./files/defaults.sh $(1)/etc/uci-defaults/91-aredn-meshpace
	$(INSTALL_BIN) ./files/firewall.sh $(1)/etc/local/mesh-firewall/30-meshpace
	$(INSTALL_BIN) ./files/hotplug.sh $(1)/etc/hotplug.d/iface/90-meshpace
endef

$(eval $(call BuildPackage,aredn-meshpace))
