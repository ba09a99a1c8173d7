//! Runs the commands in the tutorials' `console` blocks, and looks for the output that they show.

use std::{fs, path::Path, process::Command};

use meshpace_formats::{RunSpec, Scenario};
use meshpace_manual::{Page, Step, binary, files, root};
use meshpace_vm::{Guest, RunOptions};

const ROUTERS: [&str; 2] = ["gateway", "member"];
/// The link is slow because the VM's cost grows with the number of frames.
const MESH: &str = r#"phy = "b"
duration_s = 90
node = [{ name = "gateway", gateway = true }, { name = "member" }, { name = "server" }]
link = [{ between = ["gateway", "member"], mbps = 2 }]
wire = [{ between = ["gateway", "server"], mbps = 100, delay_ms = 10 }]
flow = [
  { name = "download", kind = "tcp", path = ["server", "gateway", "member"], connections = 2 },
  { name = "upload", kind = "tcp", path = ["member", "gateway", "server"] },
  { name = "call", kind = "probe", path = ["member", "gateway", "server"] },
]"#;

fn assert_prints(step: &Step, printed: &str) {
    println!("{}# {}\n{printed}", step.place, step.command);
    if let Some(line) = step.not_printed(printed) {
        panic!("`{}` did not print: {line}", step.command);
    }
}

#[test]
fn output_may_differ_in_its_numbers_but_not_in_its_words_or_order() {
    let page = Page {
        path: "page".into(),
        text: "```console\nboth# go\nAll is well.\n…\n12.5 ms\n  rate 2 Mbit/s\n```".into(),
    };
    let step = &page.steps()[0];
    assert_eq!((&*step.place, &*step.command), ("both", "go"));
    let lacks = |printed| step.not_printed(printed);
    assert_eq!(lacks("All is well.\nmore\n7 ms\n rate 9 kbit/s"), None);
    assert_eq!(lacks("All is ill.\n7 ms\n rate"), Some("All is well."));
    assert_eq!(lacks("7 ms\nAll is well.\n rate"), Some("12.5 ms"));
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn a_map_becomes_a_report() {
    let desk = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(root().join("docs"), desk.path().join("docs")).unwrap();
    let lab = format!("'{}'", binary("meshpace-lab").display());
    for step in Page::read("docs/lab/tutorials/map-to-report.md").steps() {
        let command = step.command.replace("cargo xtask lab", &lab);
        let mut shell = Command::new("sh");
        let output = shell.args(["-c", &command]).current_dir(&desk).output();
        let output = output.unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.success(), "{command}: {printed}");
        assert_prints(&step, &printed);
    }
    let summary = fs::read(desk.path().join("out/village/summary.json")).unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&summary).unwrap();
    let policies = summary["policies"].as_array().unwrap();
    let auto = policies.iter().find(|each| each["policy"] == "auto");
    let pages = &auto.unwrap()["page_time_over_stock"]["worst"];
    assert!(pages.as_f64().unwrap() < 0.9, "the page says they gain");
}

/// Each command leaves its output in `/out/STEP-ROUTER`.
fn script(steps: &[Step]) -> String {
    let mut script = String::from(". /openwrt/routers.sh\n");
    for (index, step) in steps.iter().enumerate() {
        let command = step.command.replace('\'', r"'\''");
        for router in places(step) {
            script += &format!("on {router} '{command}' >/out/{index}-{router} 2>&1\n");
        }
    }
    script + "nothing_is_left\n"
}

fn places(step: &Step) -> Vec<&str> {
    match &*step.place {
        "both" => ROUTERS.into(),
        router => vec![router],
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_two_routers_reach_the_result_of_a_trial() {
    let steps = Page::read("docs/operators/tutorials/two-routers.md").steps();
    let scripts = [files("deploy/openwrt/files"), files("tests/manual/openwrt")].concat();
    let in_guest = |file: &Path| format!("openwrt/{}", file.file_name().unwrap().display());
    let logs = Path::new(env!("CARGO_TARGET_TMPDIR")).join("two-routers");
    let options = RunOptions {
        guest: Guest {
            programs: vec![binary("meshpace")],
            files: Vec::from_iter(scripts.iter().map(|f| (root().join(f), in_guest(f)))),
            ..Guest::default()
        },
        script: Some(script(&steps)),
        log_dir: Some(logs.clone()),
        ..RunOptions::default()
    };
    // Under a baseline the lab starts no daemon, so only the page's commands do.
    let spec = RunSpec::new("stock".parse().unwrap(), 1);
    let mesh = Scenario::parse("two-routers", MESH).unwrap_or_else(|problem| panic!("{problem}"));
    let exit = meshpace_vm::run(&mesh, &spec, &options).unwrap().script;
    let exit = exit.unwrap();
    assert_eq!(exit.code, 0, "{}; see {}", exit.output, logs.display());

    let mut all = String::new();
    for (index, step) in steps.iter().enumerate() {
        for router in places(step) {
            let printed = fs::read_to_string(logs.join(format!("{index}-{router}"))).unwrap();
            assert_prints(step, &printed);
            all += &printed;
        }
    }
    assert!(all.contains("in which 2 nodes switched"));
    let delay = all.lines().find(|line| line.trim().starts_with("delay"));
    // One minute is too short for the verdict to be the same in every run.
    let change = delay.unwrap().split_whitespace().nth(5).unwrap();
    assert!(change.starts_with('-'), "the page says that delay falls");
}
