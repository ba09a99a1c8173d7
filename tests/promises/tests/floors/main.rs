//! The floors that `docs/contributors/architecture.md` draws.

mod source;

use std::collections::{BTreeMap, BTreeSet};

use meshpace_core::Policy;

use self::source::{Name, modules};

/// From the top down. Modules that share a floor do not use each other.
const FLOORS: [(&str, &[&str]); 2] = [
    (
        "core",
        &[
            "agent",
            "policies",
            "coordination",
            "controller",
            "sensing mesh",
            "protocol",
            "description settings",
            "platform",
            "units",
        ],
    ),
    (
        "daemon",
        &[
            "commands",
            "service",
            "config",
            "export",
            "hooks control_socket",
            "datapath",
            "nl80211",
            "netlink",
            "system",
        ],
    ),
];

/// Besides a policy's folder and the crates' roots, which keep the released paths.
const MAY_NAME_POLICIES: [&str; 4] = [
    "core/agent/list",
    // The datapath's maps and programs.
    "core/platform",
    "daemon/datapath",
    // `LimitSource::Capest` is released.
    "core/description/flows",
];

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn imports_point_down() {
    let mut faults = Vec::new();
    for (folder, floors) in FLOORS {
        let depth = |top: &String| {
            let floor = floors
                .iter()
                .position(|floor| floor.split(' ').any(|each| each == top));
            floor.unwrap_or_else(|| panic!("give {folder}'s module {top} a floor"))
        };
        for (name, module) in modules(folder) {
            let own = depth(&name[0]);
            for used in module.uses {
                let fault = match (&name[..], &used[..]) {
                    (_, []) => "through the crate's root: name the floor",
                    ([a, ..], [b, ..]) if a != b && depth(b) <= own => "which is not below it",
                    ([top, a, ..], [_, b, ..])
                        if top == "policies" && used[0] == *top && a != b =>
                    {
                        "another policy"
                    }
                    _ => continue,
                };
                faults.push(format!("{folder}: {name:?} uses {used:?}, {fault}"));
            }
        }
    }
    assert_none(&faults);
}

#[test]
fn no_modules_form_a_cycle() {
    let mut faults = Vec::new();
    for (folder, _) in FLOORS {
        let all = modules(folder);
        for (name, module) in &all {
            let (mut seen, mut pending) = (BTreeSet::<&Name>::new(), Vec::from_iter(&module.uses));
            while let Some(used) = pending.pop() {
                if seen.insert(used) {
                    pending.extend(all.get(used).into_iter().flat_map(|next| &next.uses));
                }
            }
            if seen.contains(name) {
                faults.push(format!("{folder}: {name:?} is on a cycle"));
            }
        }
    }
    assert_none(&faults);
}

/// Code, text and comments count alike.
fn names(text: &str, policy: Policy) -> bool {
    let (name, text) = (policy.name(), text.replace('-', ""));
    if policy == Policy::Auto {
        // The bare word has other uses, such as `ingress = "auto"`.
        return ["Policy::Auto", "auto::", "::auto", "`auto`"]
            .iter()
            .any(|form| text.contains(form));
    }
    let mut words = text.split(|c: char| !c.is_alphanumeric());
    words.any(|word| {
        word.eq_ignore_ascii_case(name) || name.len() > 3 && word.to_lowercase().contains(name)
    })
}

#[test]
fn no_policy_is_named_outside_its_folder() {
    let mut faults = Vec::new();
    for (folder, _) in FLOORS {
        for (name, module) in modules(folder) {
            let path = format!("{folder}/{}", name.join("/"));
            let is_in = |place: &str| format!("{path}/").starts_with(&format!("{place}/"));
            let exempt = path == "core/policies" || MAY_NAME_POLICIES.into_iter().any(is_in);
            for &policy in Policy::ALL.iter().filter(|_| !exempt) {
                if !is_in(&format!("core/policies/{policy}")) && names(&module.text, policy) {
                    faults.push(format!("{path} names {policy}"));
                }
            }
        }
    }
    assert_none(&faults);
}

/// Each is defined beside its section, where nothing else would show a clash.
#[test]
fn no_two_kinds_of_section_share_a_number() {
    let mut kinds = BTreeMap::new();
    for (name, module) in modules("core") {
        for (_, number) in module
            .text
            .lines()
            .filter_map(|line| line.split_once(": Kind = "))
        {
            let other = kinds.insert(number.to_owned(), name.clone());
            assert_eq!(other, None, "{name:?} also has kind {number}");
        }
    }
    assert!(kinds.len() >= 21, "the release had 21 kinds");
}
