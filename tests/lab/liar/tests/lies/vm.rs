//! The liar on real Linux, in place of one node's daemon.

use std::path::Path;

use meshpace_formats::{RunSpec, Scenario};
use meshpace_vm::{Guest, RunOptions};

use crate::{MESH, assert_at_least_half, was_limited};

const FLOWS: &str =
    "flow = [{ name = 'up', kind = 'tcp', path = ['far', 'near', 'gw'], start_s = 5 },
    { name = 'down', kind = 'tcp', path = ['gw', 'near'], start_s = 5 }]";
/// The liar takes the name and the radio that the daemon had.
const TAKE_OVER: &str = r#"set -e
pid=$(cat /run/lab/liar.pid)
rm /run/lab/liar.pid
kill "$pid"
sleep 2
radio=$(ip netns exec liar iw dev | awk '$1 == "Interface" { print $2; exit }')
name=$(ip -n liar -o address show scope global | awk '{ sub("/.*", "", $4); print $4; exit }')
ip netns exec liar meshpace-liar "$radio" "$name"
"#;

fn lie_under(name: &str, network: &str) {
    let text = format!("duration_s = 45\n{MESH}\n{FLOWS}\n{network}\nmeshpace.open = true");
    let scenario = Scenario::parse(name, &text).unwrap_or_else(|problem| panic!("{problem}"));
    let run = |policy: &str, options: &RunOptions| {
        let spec = RunSpec::new(policy.parse().unwrap(), 1);
        meshpace_vm::run(&scenario, &spec, options).unwrap().result
    };
    let options = RunOptions {
        guest: Guest {
            programs: vec![env!("CARGO_BIN_EXE_meshpace-liar").into()],
            ..Guest::default()
        },
        script: Some(TAKE_OVER.into()),
        log_dir: Some(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)),
        ..RunOptions::default()
    };
    let lied_to = run("auto", &options);
    assert!(was_limited(&lied_to), "no lie was believed");
    assert_at_least_half(&lied_to, &run("stock", &RunOptions::default()));
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_on_gluon() {
    lie_under("liar-gluon", "network.firmware = 'gluon'");
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_on_libremesh() {
    lie_under("liar-libremesh", "network.firmware = 'libremesh'");
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_on_aredn() {
    lie_under("liar-aredn", "network.firmware = 'aredn'");
}
