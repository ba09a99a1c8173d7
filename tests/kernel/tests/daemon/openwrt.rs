//! The init script's translation from UCI, in BusyBox's shell.

use meshpace_kernel_tests::node::Node;

/// Stand-ins for OpenWrt's `/lib/functions.sh`, which keeps each option in a variable.
const UCI: &str = r#"
config_get() { eval "$1=\${uci_$2_$3:-}"; }
config_list_foreach() { config_get line "$1" "$2"; [ -z "$line" ] || "$3" "$line"; }
config_foreach() { config_get sections all "$2"; for each in $sections; do "$1" "$each"; done; }
uci_all_node=far uci_all_interface='first second'
uci_main_gateway=1 uci_main_key_file='a "b\ $key' uci_main_slot_ms=200
uci_far_address=10.0.0.7 uci_far_weight=2.5 uci_far_max_rate='10 Mbit/s'
uci_first_device=mesh0 uci_first_toml='observe = true'
uci_second_device=mesh1.17 uci_second_gateway=off uci_second_policy=ee
uci_main_rts=0 uci_first_lanes=off
. ./init.sh
CONFIG=./config
meshpace keygen "$uci_main_key_file"
write_config
uci_main_slot_ms=soon
write_config 2>complaint
meshpace check-config config
"#;

#[test]
#[ignore = "needs root"]
fn uci_becomes_a_config_and_a_bad_one_leaves_the_last_in_place() {
    let node = Node::create();
    node.write(
        "init.sh",
        include_str!("../../../../deploy/openwrt/files/init.sh"),
    );
    node.write("uci.sh", UCI);
    let understood = node.sh("busybox ash uci.sh");
    for detail in [
        "slot_ms = 200",
        "node 10.0.0.7: weight 2.5, at most 10.00 Mbit/s",
    ] {
        assert_eq!(understood.matches(detail).count(), 2, "{understood}");
    }
    let headings = understood
        .split_inclusive('\n')
        .filter(|line| !line.starts_with(' '));
    assert_eq!(
        headings.collect::<String>(),
        "config is valid\n\
         metrics: 127.0.0.1:9468\n\
         mesh0: gateway, policy auto, observing, keyed, rules for nodes: 1\n\
         mesh1.17: member, policy ee, keyed, rules for nodes: 1\n"
    );
    assert_eq!(
        node.sh("grep layers config"),
        "layers.rts = false\nlayers.lanes = false\n"
    );
    assert!(node.sh("cat complaint").contains("\"soon\""));
}
