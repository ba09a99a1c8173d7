//! The index, and the length of what an operator must read.

use std::path::PathBuf;

use meshpace_manual::{Page, assert_none, files};

const INDEX: &str = "docs/README.md";
const MOST_WORDS: usize = 5000;

fn linked(page: &Page) -> Vec<PathBuf> {
    page.links().into_iter().map(|(file, _)| file).collect()
}

fn left_out(folder: &str, listed: &[PathBuf]) -> Vec<String> {
    let pages = files(folder).into_iter();
    let pages = pages.filter(|file| file.extension().is_some_and(|ending| ending == "md"));
    let unlisted = pages.filter(|page| !listed.contains(page) && page != INDEX);
    unlisted.map(|page| page.display().to_string()).collect()
}

#[test]
fn the_index_names_every_page() {
    let listed = linked(&Page::read(INDEX));
    assert_none("pages that the index lacks", left_out("docs", &listed));
}

#[test]
fn an_operator_reads_under_5000_words() {
    let section = Page::read(INDEX).section("an-evenings-reading").unwrap();
    let path = linked(&section);
    for folder in ["docs/operators/tutorials", "docs/operators/how-to"] {
        assert_none("guides that the path lacks", left_out(folder, &path));
    }
    let lengths = Vec::from_iter(path.iter().map(|page| (page, Page::read(page).words())));
    let total: usize = lengths.iter().map(|(_, words)| words).sum();
    println!("{total} words: {lengths:?}");
    assert!(total < MOST_WORDS, "move details to the pages for look-up");
}

#[test]
fn words_are_counted_as_they_are_shown() {
    let text = "# A b\n\n| c | d |\n| - | - |\n| [e](f/g)'s | `h i` |\n\n```\nj | k\n```";
    let page = Page {
        path: PathBuf::new(),
        text: text.into(),
    };
    assert_eq!(page.words(), 9);
}
