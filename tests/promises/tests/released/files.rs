//! Stored files open whole.

use std::process::Command;

use meshpace_core::{Policy, Settings, status::Status};
use meshpace_formats::{RunResult, Scenario};
use meshpace_promises::{assert_keeps, json, path, text};
use serde_json::Value;

#[test]
fn a_config_with_every_key_is_valid() {
    for name in ["config.toml", "settings.toml"] {
        meshpace::Config::parse(text(name).as_bytes()).unwrap();
    }
    for name in ["auto", "ee", "ezflow", "wgpd", "mred", "capest"] {
        assert_eq!(name.parse::<Policy>().unwrap().name(), name);
    }
}

/// Each line of the release's `{:#?}` is still there, in its order within a key.
#[test]
fn every_key_keeps_its_meaning() {
    let settings: Settings = toml::from_str(&text("settings.toml")).unwrap();
    let today = format!("{settings:#?}");
    let mut rest = today.lines();
    for line in text("settings.txt").lines().skip(1) {
        if line.starts_with("    ") && line[4..].starts_with(char::is_alphabetic) {
            rest = today.lines();
        }
        assert!(rest.any(|kept| kept == line), "{line} is not in {today}");
    }
}

/// Stand-ins for the functions of OpenWrt's `/lib/functions.sh` that read a UCI file.
const UCI: &str = r#"
config() { count=$((count + 1)) section=${2:-s$count}; eval "all_$1=\"\$all_$1 $section\""; }
option() { eval "uci_${section}_$1=\$2"; }
list() { option "$@"; }
config_get() { eval "$1=\${uci_$2_$3:-}"; }
config_list_foreach() { config_get line "$1" "$2"; [ -z "$line" ] || "$3" "$line"; }
config_foreach() { eval "sections=\$all_$2"; for each in $sections; do "$1" "$each"; done; }
meshpace() { :; }
. "$1"; . "$2"; CONFIG=$3
write_config && cat "$CONFIG"
"#;

#[test]
fn a_uci_file_becomes_the_same_config() {
    let folder = tempfile::tempdir().unwrap();
    let script = path("../../../deploy/openwrt/files/init.sh");
    let mut shell = Command::new("sh");
    shell
        .args(["-c", UCI, "sh"])
        .args([path("config.uci"), script, folder.path().join("toml")]);
    let written = String::from_utf8(shell.output().unwrap().stdout).unwrap();
    meshpace::Config::parse(written.as_bytes()).unwrap();
    let read = |text: &str| toml::from_str::<Value>(text).unwrap();
    assert_keeps(&read(&written), &read(&text("config.uci.toml")), "config");
}

#[test]
fn scenarios_with_every_key_open() {
    for entry in path("scenarios").read_dir().unwrap() {
        let name = format!("scenarios/{}", entry.unwrap().file_name().display());
        let scenario = Scenario::parse(&name, &text(&name)).unwrap_or_else(|e| panic!("{e}"));
        let today = serde_json::to_value(scenario).unwrap();
        let written: Value = toml::from_str(&text(&name)).unwrap();
        for list in ["node", "link", "wire", "flow", "event", "target"] {
            let count = |value: &Value| value.as_array().map_or(0, Vec::len);
            let kept = count(&today[format!("{list}s")]);
            assert_eq!(kept, count(&written[list]), "{list}s of {name}");
        }
    }
}

#[test]
fn a_result_opens_whole() {
    let result: RunResult = serde_json::from_str(&text("result.json")).unwrap();
    assert_keeps(&serde_json::json!(result), &json("result.json"), "result");
}

#[test]
fn the_status_keeps_its_fields_and_its_metrics() {
    let status: Status = serde_json::from_str(&text("status.json")).unwrap();
    assert_keeps(&serde_json::json!(status), &json("status.json"), "status");
    let today = meshpace::render_metrics(&status).unwrap();
    let released = text("metrics.txt");
    for line in released.lines().filter(|line| !line.starts_with("# HELP")) {
        assert!(today.lines().any(|kept| kept == line), "{line} has gone");
    }
}
