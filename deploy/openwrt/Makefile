# An OpenWrt package, built from the checkout that holds this file. See docs/installing.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=meshpace
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT OR GPL-2.0-only
PKG_LICENSE_FILES:=LICENSE-MIT LICENSE-GPL-2.0
PKG_BUILD_DEPENDS:=rust/host

CHECKOUT:=$(realpath $(dir $(realpath Makefile))/../..)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/rust/rust-package.mk

CARGO_PKG_PROFILE:=dist

define Package/meshpace
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Fair, low-delay pacing for Wi-Fi meshes
  DEPENDS:=$(RUST_ARCH_DEPENDS) +kmod-sched +kmod-sched-bpf +kmod-sched-core
endef

define Package/meshpace/description
  Paces each node's traffic with eBPF, and finds the mesh's capacity by itself.
endef

define Package/meshpace/conffiles
/etc/config/meshpace
/etc/meshpace/
endef

define Build/Prepare
	git -C $(CHECKOUT) archive HEAD | $(TAR) -x -C $(PKG_BUILD_DIR)
endef

define Build/Compile
	$(call Build/Compile/Cargo,control/daemon)
endef

define Package/meshpace/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d $(1)/etc/config $(1)/etc/meshpace
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/bin/meshpace $(1)/usr/bin/
	$(INSTALL_BIN) ./files/init.sh $(1)/etc/init.d/meshpace
	$(INSTALL_CONF) ./files/uci.conf $(1)/etc/config/meshpace
endef

$(eval $(call BuildPackage,meshpace))
