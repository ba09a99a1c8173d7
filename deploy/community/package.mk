# What the packages for Gluon, LibreMesh and AREDN share. Each adds to the package in ../openwrt.

COMMUNITY_DIR:=$(dir $(lastword $(MAKEFILE_LIST)))
PKG_FILE_DEPENDS+=$(COMMUNITY_DIR)

PKG_VERSION:=1
PKG_RELEASE:=1
PKG_LICENSE:=MIT OR GPL-2.0-only

define Meshpace/install
	$(INSTALL_DIR) $(1)/usr/lib/meshpace
	$(INSTALL_BIN) $(COMMUNITY_DIR)configure.sh $(1)/usr/lib/meshpace/configure
	$(INSTALL_DATA) $(COMMUNITY_DIR)settings.uci $(1)/usr/lib/meshpace/
endef
