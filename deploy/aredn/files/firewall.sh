#!/bin/sh
# AREDN runs this whenever it loads its firewall. A rule in /etc/config/firewall would be lost
# when the node's owner next saves a setting.

# Every zone of the mesh, since exits talk to each other by whatever route there is.
for zone in wifi dtdlink vpn; do
	nft insert rule inet fw4 "input_$zone" udp dport 7468 accept comment meshpace
done
