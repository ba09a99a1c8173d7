# See docs/operators/how-to/libremesh.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=lime-meshpace

include ../community/package.mk
include $(INCLUDE_DIR)/package.mk

define Package/lime-meshpace
  SECTION:=lime
  CATEGORY:=LibreMesh
  TITLE:=Fair, low-delay pacing on LibreMesh's mesh radios
  DEPENDS:=+lime-system +meshpace
  PKGARCH:=all
endef

define Build/Compile
endef

define Package/lime-meshpace/install
	$(call Meshpace/install,$(1))
	$(INSTALL_DIR) $(1)/etc/hotplug.d/lime-config
	$(INSTALL_BIN) ./files/hook.sh $(1)/etc/hotplug.d/lime-config/meshpace
endef

$(eval $(call BuildPackage,lime-meshpace))
