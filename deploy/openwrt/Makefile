# An OpenWrt package of the binary that `cargo xtask dist --arch A` has built in the checkout that
# holds this file. The feed cannot build it, as it has no bpf-linker. See
# docs/operators/how-to/install.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=meshpace
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT OR GPL-2.0-only

CHECKOUT:=$(realpath $(dir $(realpath Makefile))/../..)
DIST_ARCH:=$(patsubst arm,armv7,$(patsubst aarch64,arm64,$(ARCH)))
TARBALL:=$(CHECKOUT)/out/dist/meshpace-$(PKG_VERSION)-$(DIST_ARCH)-linux.tar.xz
PKG_FILE_DEPENDS:=$(wildcard $(TARBALL))

include $(INCLUDE_DIR)/package.mk

# The MIPS binaries need MIPS32 release 2, which the targets that are left out lack.
# AREDN keeps its CAKE, so it has no use for the fq in kmod-sched.
define Package/meshpace
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Fair, low-delay pacing for Wi-Fi meshes
  DEPENDS:=@(mips||mipsel||arm_v7||aarch64||x86_64) \
    @!(TARGET_ath25||TARGET_bcm47xx_generic||TARGET_bcm47xx_legacy||TARGET_bcm63xx||TARGET_bmips||TARGET_lantiq_ase) \
    +!PACKAGE_aredn-meshpace:kmod-sched +kmod-sched-bpf +kmod-sched-core
endef

define Package/meshpace/description
  Paces each node's traffic with eBPF, and finds the mesh's capacity by itself.
endef

define Package/meshpace/conffiles
/etc/config/meshpace
/etc/meshpace/
endef

Package/meshpace/postrm=$(file <$(CHECKOUT)/deploy/openwrt/files/postrm.sh)

define Build/Prepare
	@test -f $(TARBALL) || { echo "run: cargo xtask dist --arch $(DIST_ARCH)" >&2; exit 1; }
	xz -dc $(TARBALL) | $(TAR) -x --strip-components=1 -C $(PKG_BUILD_DIR)
endef

define Build/Compile
endef

define Package/meshpace/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d $(1)/etc/config $(1)/etc/meshpace $(1)/etc/uci-defaults
	$(INSTALL_BIN) $(PKG_BUILD_DIR)/usr/bin/meshpace $(1)/usr/bin/
	$(INSTALL_BIN) ./files/init.sh $(1)/etc/init.d/meshpace
	$(INSTALL_BIN) ./files/defaults.sh $(1)/etc/uci-defaults/90-meshpace
	$(INSTALL_CONF) ./files/uci.conf $(1)/etc/config/meshpace
endef

$(eval $(call BuildPackage,meshpace))
