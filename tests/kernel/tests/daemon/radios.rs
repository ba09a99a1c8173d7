//! Two radios in one `bat0`, in a cloud whose router lies beyond a cable.

use meshpace_core::status::InterfaceStatus;
use meshpace_kernel_tests::node::{Node, within};

const EXIT: &str = "fd00::e";

/// Puts `ports` into `bat0` under a bridge. The radios `mesh0` and `mesh1` have a channel each.
fn build(node: &Node, address: &str, ports: &str) {
    node.sh(&format!(
        "ip link add bat0 up type batadv; ip link add br-client up type bridge
        ip link set bat0 master br-client; ip address add {address}/64 dev br-client
        for port in {ports}; do
            case $port in mesh?) iw dev $port set type mp;; esac
            ip link set $port up master bat0
            case $port in mesh?) iw dev $port mesh join roof freq $((2412 + 50 * ${{port#mesh}})) mesh_fwding=0;; esac
        done"
    ));
}

fn give_second_radio(donor: &Node, node: &Node) {
    donor.sh(&format!(
        "ip link set mesh0 name mesh1; iw phy $(cat /sys/class/net/mesh1/phy80211/name) set netns name {}",
        node.name
    ));
}

fn router_behind(exit: &Node) -> Node {
    let router = Node::create();
    router.sh(&format!(
        "ip link add vpn type veth peer name vpn netns {}",
        exit.name
    ));
    build(&router, "fd00::1", "vpn");
    router
}

fn start(node: &mut Node, radios: &str) {
    node.sh("ip route add default via fd00::1; for try in $(seq 30); do ping -c1 -w1 fd00::1 && break; done");
    node.start("", &format!("{radios} --open --metrics off"));
}

fn radios(node: &Node) -> Vec<InterfaceStatus> {
    node.try_status().unwrap().interfaces
}

fn follows_the_exit(node: &Node) -> bool {
    let follows = |radio: &InterfaceStatus| {
        !radio.gateway && radio.activity[0].ends_with(&format!("following the gateway {EXIT}"))
    };
    radios(node).iter().all(follows)
}

#[test]
#[ignore = "needs root"]
fn slow_each_radio_reports_to_the_exits_radio_on_its_own_channel() {
    let [mut exit, mut member, first, second] = Node::with_radios();
    give_second_radio(&first, &exit);
    give_second_radio(&second, &member);
    let _router = router_behind(&exit);
    build(&exit, EXIT, "vpn mesh0 mesh1");
    build(&member, "fd00::2", "mesh0 mesh1");
    start(&mut exit, "mesh0 mesh1");
    start(&mut member, "mesh0 mesh1");
    within(15, || follows_the_exit(&member));
    for (node, other) in [(&exit, &member), (&member, &exit)] {
        for radio in radios(node) {
            let mac = other.sh(&format!("cat /sys/class/net/{}/address", radio.name));
            let peers: Vec<_> = radio.peers.iter().map(|peer| &peer.mac).collect();
            assert_eq!(peers, [mac.trim()], "{}", radio.name);
            assert_eq!(radio.warnings, [""; 0]);
        }
    }
    assert!(radios(&exit).iter().all(|radio| radio.gateway));
}

#[test]
#[ignore = "needs root"]
fn slow_a_node_that_changes_channel_on_the_way_out_is_no_exit_and_refers_to_the_real_one() {
    let [mut relay, mut far, first, second] = Node::with_radios();
    let mut exit = Node::create();
    give_second_radio(&first, &exit);
    give_second_radio(&second, &relay);
    let _router = router_behind(&exit);
    build(&exit, EXIT, "vpn mesh1");
    build(&relay, "fd00::2", "mesh0 mesh1");
    build(&far, "fd00::3", "mesh0");
    start(&mut exit, "mesh1");
    start(&mut relay, "mesh0 mesh1");
    start(&mut far, "mesh0");
    within(30, || follows_the_exit(&relay) && follows_the_exit(&far));
    assert_eq!(exit.status().peers.len(), 3);
}
