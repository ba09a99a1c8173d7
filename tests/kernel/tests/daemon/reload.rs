//! SIGHUP: new limits, new radios, new keys, and mistakes.

use meshpace_kernel_tests::{
    node::{Node, pause, within},
    stream::{LIMIT_KBIT, LIMITED, Stream},
};
use rustix::process::Signal;

#[test]
#[ignore = "needs root"]
fn slow_a_good_config_takes_effect_and_a_bad_one_changes_nothing() {
    let [mut member, gateway] = Node::pair();
    member.sh("ip link add name mesh1 up type dummy");
    let (before, stream) = (member.footprint(), Stream::start(&member, &gateway));
    let one_radio = format!("{LIMITED}[interface.mesh0]\n");
    member.start(&one_radio, "");
    let faster = one_radio.replace("400kbit", "600 kbit/s");
    for (mistake, complaint) in [
        ("gatway = true", "did you mean `gateway`"),
        ("key_file = \"lost\"", "key file"),
        ("metrics = \"192.0.2.1:9468\"", "cannot serve metrics"),
    ] {
        member.reload(&format!("{mistake}\n{faster}"));
        assert!(member.warns_of(complaint), "{mistake}");
    }
    stream.assert_kbit(LIMIT_KBIT);

    member.reload(&format!("{faster}[interface.mesh1]\ngateway = true"));
    stream.assert_kbit(600.0);
    assert!(!member.warns_of("reload"));
    let page = member.sh("wget -qO- http://127.0.0.1:9468/metrics");
    for (name, role) in [("mesh0", "member"), ("mesh1", "gateway")] {
        let labels = format!(r#""{name}",policy="auto",mode="shaping",role="{role}""#);
        assert!(page.contains(&labels), "{page}");
    }

    member.reload(&one_radio);
    within(2, || member.try_status().unwrap().interfaces.len() == 1);
    assert!(member.end(Signal::TERM));
    assert_eq!(member.footprint(), before);
    stream.assert_never_stalled();
}

#[test]
#[ignore = "needs root"]
fn slow_keys_rotate_with_no_message_refused_and_a_node_left_behind_is_named() {
    let mut nodes = Node::pair();
    let stream = Stream::start(&nodes[0], &nodes[1]);
    let [old, new] = [(); 2].map(|()| nodes[0].sh("meshpace keygen"));
    let config = "policy = \"ee\"\nkey_file = \"key\"";
    for (node, arguments) in nodes.iter_mut().zip(["mesh0", "mesh0 --gateway"]) {
        node.write("key", &old);
        node.start(config, arguments);
        assert!(node.warns_of("chmod 600 key"));
        node.sh("chmod 600 key");
    }
    within(5, || {
        nodes.iter().all(|node| node.status().peers.len() == 1)
    });
    let count = |fate: &str| nodes.each_ref().map(|node| node.status().messages[fate]);
    let unproven = count("unproven");
    for keys in [format!("{old}{new}"), format!("{new}{old}"), new] {
        for node in &nodes {
            let accepted = count("accepted");
            node.write("key", &keys);
            node.reload(config);
            pause(1.5);
            assert!(count("accepted")[0] > accepted[0]);
            assert!(!node.warns_of("chmod"));
        }
    }
    assert_eq!((count("bad_tag"), count("unproven")), ([0; 2], unproven));
    stream.assert_never_stalled();

    let [member, gateway] = &nodes;
    member.write("key", &old);
    member.reload(config);
    within(5, || {
        nodes
            .iter()
            .all(|node| node.warns_of("signs with another key"))
    });
    let address = &gateway.status().peers[0].address;
    assert!(gateway.warns_of(&format!("{address} signs with another key")));
}
