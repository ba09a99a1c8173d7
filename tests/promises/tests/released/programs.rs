//! Commands, flags and the JSON that they print.

use std::{env, io::Write, os::unix::net::UnixListener, process::Command, thread};

use meshpace_promises::{assert_keeps, assert_keeps_fields, json, path, text};
use serde_json::Value;

/// One of the workspace's binaries, which lie a folder above the test's. It runs among the release's files.
fn program(line: &str) -> Command {
    let mut words = line.split(' ');
    let tests = env::current_exe().unwrap();
    let folder = tests.ancestors().nth(2).unwrap();
    let mut command = Command::new(folder.join(words.next().unwrap()));
    command.args(words).current_dir(path(""));
    command
}

fn output(command: &mut Command) -> String {
    let output = command.output().expect("cargo build --release --workspace");
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// A line is a command, a colon, and the flags and subcommands that its help must list.
#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn every_command_has_its_flags() {
    for line in text("commands.txt").lines() {
        let (command, listed) = line.split_once(':').unwrap();
        let help = output(program(command).arg("--help"));
        let entries = help.lines().filter(|line| line.starts_with(' '));
        let names: Vec<_> = entries
            .flat_map(|entry| entry.trim().split("  ").take(1))
            .flat_map(|names| names.split([' ', ',']))
            .collect();
        for name in listed.split_whitespace() {
            assert!(names.contains(&name), "`{command} {name}` has gone");
        }
    }
}

#[test]
fn the_daemon_takes_its_command_lines() {
    for line in text("command-lines.txt").lines() {
        let parsed = meshpace::command().try_get_matches_from(line.split(' '));
        parsed.unwrap_or_else(|error| panic!("`{line}`: {error}"));
    }
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn the_commands_read_the_releases_daemon_and_print_the_same_json() {
    let run_dir = tempfile::tempdir().unwrap();
    let daemon = UnixListener::bind(run_dir.path().join("status.sock")).unwrap();
    thread::spawn(move || {
        for client in daemon.incoming() {
            client
                .unwrap()
                .write_all(text("status.json").as_bytes())
                .unwrap();
        }
    });
    let ask = |line: &str| output(program(line).env("MESHPACE_RUN_DIR", run_dir.path()));
    assert_eq!(parse(&ask("meshpace status --json")), json("status.json"));
    for (line, released) in json("answers.json").as_object().unwrap() {
        assert_keeps(&parse(&ask(line)), released, line);
    }
    assert!(ask("meshpace status").contains("policy wgpd"));
    assert!(ask("meshpace check-config config.toml").contains("keyed"));
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn the_lab_writes_the_same_fields() {
    let plan = output(&mut program("meshpace-lab plan run.toml --json"));
    assert_keeps_fields(&parse(&plan), &json("plan.json"), "plan");
    let out = tempfile::tempdir().unwrap();
    let run = "meshpace-lab run run.toml --policy ee --engine sim --no-optimum --out";
    output(program(run).arg(out.path()));
    let result = std::fs::read_to_string(out.path().join("result.json")).unwrap();
    assert_keeps_fields(&parse(&result), &json("result.json"), "result");
}
