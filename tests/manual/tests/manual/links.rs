//! Links between pages, and pages that code and messages name.

use std::fs;

use meshpace_manual::{Page, assert_none, files, root};

fn dead_links(page: &Page) -> Vec<String> {
    let mut dead = Vec::new();
    for (file, anchor) in page.links() {
        let has = |anchor: &str| Page::read(&file).section(anchor).is_some();
        if !root().join(&file).exists() || !anchor.as_deref().is_none_or(has) {
            let (from, to) = (page.path.display(), file.display());
            dead.push(format!("{from}: {to}#{}", anchor.unwrap_or_default()));
        }
    }
    dead
}

#[test]
fn every_link_and_anchor_leads_somewhere() {
    let mut pages = files("");
    pages.retain(|file| file.extension().is_some_and(|ending| ending == "md"));
    let dead = pages.iter().flat_map(|file| dead_links(&Page::read(file)));
    assert_none("dead links", dead);
}

#[test]
fn a_missing_page_picture_or_heading_is_noticed() {
    let page = Page {
        path: "docs/README.md".into(),
        text: "[a](../README.md#licence) [b](../README.md#gone) `[c](code)` [d](gone) ![e](e.svg)"
            .into(),
    };
    let dead = ["README.md#gone", "docs/gone#", "docs/e.svg#"];
    assert_eq!(
        dead_links(&page),
        dead.map(|to| format!("docs/README.md: {to}"))
    );
}

#[test]
fn every_page_that_a_comment_or_message_names_exists() {
    let is_in_path = |c: char| c.is_ascii_alphanumeric() || "/._-".contains(c);
    let mut dead = Vec::new();
    for file in files("") {
        // A release's files are kept as they were.
        if file.starts_with("tests/promises/634a48e") {
            continue;
        }
        let bytes = fs::read(root().join(&file)).unwrap();
        for word in String::from_utf8_lossy(&bytes).split(|c| !is_in_path(c)) {
            let path = word.trim_end_matches('.');
            if path.starts_with("docs/") && path.ends_with(".md") && !root().join(path).exists() {
                dead.push(format!("{}: {path}", file.display()));
            }
        }
    }
    assert_none("pages that do not exist", dead);
}
