//! The lab offers what the daemon runs.

#[test]
fn the_lab_lists_every_policy_of_the_daemon() {
    let all = meshpace_formats::Policy::all();
    let own = all.iter().filter(|policy| !policy.is_baseline());
    let lab: Vec<_> = own.map(|policy| policy.name()).collect();
    let daemon = meshpace_core::Policy::ALL
        .iter()
        .map(|policy| policy.name());
    assert_eq!(lab, daemon.collect::<Vec<_>>());
}
