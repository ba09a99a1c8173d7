//! `meshpace report`: what a bug report needs, with nothing in it that tells whose mesh it is.

mod disguise;

use std::{fs, path::PathBuf};

use anyhow::Result;

use self::disguise::disguise;
use super::{check_config, doctor, links, output::print, status};
use crate::{export::status_socket, service::checks, system::config_note};

/// Where the packages put it.
const USUAL_CONFIG: &str = "/etc/meshpace/meshpace.toml";

/// A part that cannot be had is replaced by the reason, which is often the bug.
pub async fn run(config: Option<PathBuf>) -> Result<()> {
    let running = status_socket::read();
    let mut text = String::from("Addresses are replaced by labels, each always by the same one.\n");
    let mut section = |title: &str, body: Result<String>| {
        let body = body.unwrap_or_else(|error| format!("{error:#}"));
        text += &format!("\n== {title}\n{}\n", body.trim_end());
    };
    let version = running
        .as_ref()
        .map_or("not running", |status| &status.version);
    section("versions", Ok(versions(version)));

    let interfaces = match &running {
        Ok(status) => status
            .interfaces
            .iter()
            .map(|each| each.name.clone())
            .collect(),
        Err(_) => radios(),
    };
    for name in interfaces {
        let driver = checks::driver(&name).unwrap_or_else(|| "unknown".into());
        let findings = doctor::examine(&name, None).await;
        section(
            &format!("checks of {name}, driver {driver}"),
            findings.map(|found| found.text),
        );
    }
    let config = config.or_else(|| match &running {
        Ok(_) => fs::read_to_string(config_note()).ok().map(PathBuf::from),
        Err(_) => Some(PathBuf::from(USUAL_CONFIG)).filter(|path| path.exists()),
    });
    // As it was understood, which leaves out comments.
    section(
        "config",
        config.map_or(Ok("no file".into()), |path| check_config::describe(&path)),
    );
    let counters = |status: &meshpace_core::status::Status| {
        let lines = status.interfaces.iter().map(|each| {
            format!(
                "{}: messages {:?}, packets {:?}\n",
                each.name, each.messages, each.packets
            )
        });
        lines.collect::<String>()
    };
    section(
        "status",
        running.map(|all| {
            [
                status::render(&all),
                links::links(&all, false),
                counters(&all),
            ]
            .join("\n")
        }),
    );
    print(&disguise(&text))
}

fn versions(daemon: &str) -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let release = read("/etc/os-release");
    let system = release
        .lines()
        .find_map(|line| line.strip_prefix("PRETTY_NAME="));
    format!(
        "meshpace {}, daemon {daemon}\nLinux {} on {}\n{}",
        env!("CARGO_PKG_VERSION"),
        read("/proc/sys/kernel/osrelease").trim(),
        std::env::consts::ARCH,
        system.unwrap_or_default().trim_matches('"'),
    )
}

fn radios() -> Vec<String> {
    let devices = fs::read_dir("/sys/class/net")
        .into_iter()
        .flatten()
        .flatten();
    let radios = devices.filter(|device| device.path().join("phy80211").exists());
    radios
        .filter_map(|device| device.file_name().into_string().ok())
        .collect()
}
