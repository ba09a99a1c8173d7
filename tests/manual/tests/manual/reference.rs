//! The reference pages against the programs' own lists.

use std::{collections::BTreeSet, fs, process::Command};

use meshpace_manual::{Page, assert_none, binary, files, root};
use proc_macro2::{Delimiter, TokenStream, TokenTree};

fn reference(name: &str) -> Page {
    Page::read(format!("docs/operators/reference/{name}.md"))
}

/// The commands or flags that `PROGRAM COMMAND --help` lists under this heading.
fn listed(program: &str, command: Option<&str>, heading: &str) -> Vec<String> {
    let mut help = Command::new(binary(program));
    let help = help.args(command).arg("-h").output().unwrap().stdout;
    let help = String::from_utf8(help).unwrap();
    let (_, entries) = help.split_once(heading).unwrap();
    let entries = entries.split("\n\n").next().unwrap().lines();
    let names = entries.filter_map(|entry| entry.split_whitespace().find(|w| !w.ends_with(',')));
    let names = names.filter(|name| !["help", "--help"].contains(name));
    names.map(String::from).collect()
}

/// The commands and flags of `program` that `describe` does not name for their command.
fn undescribed(program: &str, describe: impl Fn(&str) -> Vec<String>) -> Vec<String> {
    let (commands, mut missing) = (listed(program, None, "Commands:"), Vec::new());
    assert!(commands.contains(&"run".into()), "{commands:?}");
    for command in commands {
        let mut names = listed(program, Some(&command), "Options:");
        names.push(command.clone());
        let described = describe(&command);
        names.retain(|name| !described.contains(name));
        missing.extend(names.iter().map(|name| format!("{command}: {name}")));
    }
    missing
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn every_command_of_the_daemon_has_its_flags_in_its_row_or_section() {
    let page = reference("commands");
    let missing = undescribed("meshpace", |command| {
        let start = format!("| `meshpace {command}");
        let row = page.text.lines().find(|line| line.starts_with(&start));
        let section = page.section(command).map(|section| section.text);
        let own = Page {
            path: page.path.clone(),
            text: format!("{}\n\n{}", row.unwrap_or(""), section.unwrap_or_default()),
        };
        own.names()
    });
    assert_none("missing from commands.md", missing);
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn every_command_and_flag_of_the_lab_is_described() {
    let missing = undescribed("meshpace-lab", |command| {
        let mut names = Page::read("docs/lab/reference/commands.md").names();
        if command == "plan" {
            names.extend(Page::read("docs/lab/how-to/planner.md").names());
        }
        names
    });
    assert_none("missing from the lab's commands.md", missing);
}

/// The keys of a table or of a list of tables, as the daemon offers them for an unknown one.
fn keys_of(table: &str) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let headers = match table {
        "" => vec![String::new()],
        _ => vec![format!("[{table}]"), format!("[[{table}]]")],
    };
    let offered = headers.iter().find_map(|header| {
        fs::write(&file, format!("{header}\nzzzzzz = 0")).unwrap();
        let mut check = Command::new(binary("meshpace"));
        let output = check.arg("check-config").arg(file.path()).output().unwrap();
        let complaint = String::from_utf8(output.stderr).unwrap();
        let (_, offered) = complaint.split_once("no key `zzzzzz`: choose from ")?;
        Some(offered.trim().to_string())
    });
    let mut keys = Vec::new();
    for key in offered.iter().flat_map(|offered| offered.split(", ")) {
        let key = format!("{table}.{key}").trim_start_matches('.').to_string();
        keys.extend(keys_of(&key));
        keys.push(key);
    }
    keys
}

#[test]
#[ignore = "needs the workspace's binaries; run `cargo xtask test`"]
fn every_config_key_is_described() {
    let keys = keys_of("");
    for known in ["metrics", "layers.rts", "node.weight", "wgpd.class.port"] {
        assert!(keys.contains(&known.into()), "{known} in {keys:?}");
    }
    let names = reference("configuration").names();
    let missing = keys.into_iter().filter(|key| !names.contains(key));
    assert_none("missing from configuration.md", missing);
}

/// A metric is written `("name", help, value)`, and a label is only a pair.
fn find_metrics(tokens: TokenStream, found: &mut BTreeSet<String>) {
    for token in tokens {
        let TokenTree::Group(group) = token else {
            continue;
        };
        let inside = Vec::from_iter(group.stream().into_iter().map(|each| each.to_string()));
        let parts = inside.split(|token| token == ",").filter(|p| !p.is_empty());
        if group.delimiter() == Delimiter::Parenthesis
            && parts.count() >= 3
            && let Some(name) = inside[0].strip_prefix('"')
            && name.chars().all(|c| c.is_lowercase() || "_\"".contains(c))
        {
            found.insert(format!("meshpace_{}", name.trim_end_matches('"')));
        }
        find_metrics(group.stream(), found);
    }
}

/// No single daemon serves them all, so they are read from the code that writes them.
fn metrics() -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for file in files("control") {
        let source = fs::read_to_string(root().join(file)).unwrap_or_default();
        if source.contains("dyn Metrics") {
            find_metrics(source.parse().unwrap(), &mut found);
        }
    }
    found
}

#[test]
fn the_page_of_metrics_has_every_metric_and_no_other() {
    let mut names = reference("metrics").names();
    names.retain(|name| name.starts_with("meshpace_"));
    let (described, served) = (BTreeSet::from_iter(names), metrics());
    let missing = served.difference(&described).cloned();
    assert_none("missing from metrics.md", missing);
    let gone = described.difference(&served).cloned();
    assert_none("only in metrics.md", gone);
}
