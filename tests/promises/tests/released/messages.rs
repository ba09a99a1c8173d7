//! The release's control messages keep their meaning.

use meshpace_promises::{assert_keeps, hex, json, node::Node, unhex};
use serde_json::Value;

fn bytes(value: &Value) -> Vec<u8> {
    unhex(value.as_str().unwrap())
}

/// Whole datagrams: the header, the tag under the release's key, and the first three kinds.
#[test]
fn a_handshake_has_the_same_bytes() {
    let mut node = Node::new("mred", "member");
    for step in json("handshake.json").as_array().unwrap() {
        let answers = node.receive(&bytes(&step["hears"]));
        let answers: Value = answers.iter().map(|answer| hex(answer)).collect();
        assert_eq!(answers, step["answers"]);
    }
    assert_eq!(node.agent.status(node.now, &node.maps).peers.len(), 1);
}

#[test]
fn each_section_has_the_effect_that_it_had() {
    let sections = json("sections.json");
    for case in json("effects.json").as_array().unwrap() {
        let names = case["hears"].as_array().unwrap().iter();
        let heard: Vec<_> = names
            .map(|name| bytes(&sections[name.as_str().unwrap()]))
            .collect();
        let hear = |sections| {
            let [policy, role] = ["policy", "role"].map(|key| case[key].as_str().unwrap());
            let mut node = Node::new(policy, role);
            node.idle = case["idle"] == true;
            node.hear(sections)
        };
        let (outcome, without_the_last) = (hear(&heard), hear(&heard[..heard.len() - 1]));
        let mut matters = false;
        for (pointer, released) in case["then"].as_object().unwrap() {
            let at = format!("{pointer} after {}", case["hears"]);
            let today = outcome.pointer(pointer);
            matters |= today != without_the_last.pointer(pointer);
            let today = today.unwrap_or_else(|| panic!("there is no {at}"));
            // Null stands for anything.
            if !released.is_null() {
                assert_keeps(today, released, &at);
            }
        }
        assert!(matters, "{} changes nothing", case["hears"]);
    }
}
