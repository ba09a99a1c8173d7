//! The daemon follows each change of routes, also one of which the kernel gives no notice.

use meshpace_kernel_tests::node::{GATEWAY, Node, within};

#[test]
#[ignore = "needs root"]
fn the_role_follows_a_default_route_that_comes_is_replaced_and_goes_without_notice() {
    let [mut node, _other] = Node::pair();
    node.sh("ip link add wan up type dummy; ip address add 192.0.2.2/24 dev wan");
    node.start("", "mesh0");
    let by_wan = "ip route replace default via 192.0.2.1";
    let by_mesh = format!("ip route replace default via {GATEWAY} dev mesh0 onlink");
    // More than the daemon's socket holds, so that it loses the last.
    let flood = "seq 600 | sed 's/.*/route add 10.9.0.0\\/24 dev wan metric &/' | ip -batch -";
    let pid = node.pid();
    let unheard = format!("kill -STOP {pid}; {flood}; {by_wan}; kill -CONT {pid}");
    for (change, is_gateway) in [
        (by_wan, true),
        (&by_mesh, false),
        (&unheard, true),
        ("ip link set wan down", false),
    ] {
        node.sh(change);
        within(8, || node.status().gateway == is_gateway);
    }
}
