//! One Markdown page, as a forge shows it.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use crate::{Step, root, transcript};

pub struct Page {
    /// From the top of the repository.
    pub path: PathBuf,
    pub text: String,
}

impl Page {
    pub fn read(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let text = fs::read_to_string(root().join(&path));
        let text = text.unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        Self { path, text }
    }

    /// What stands under the heading with this anchor, up to the next heading.
    pub fn section(&self, anchor: &str) -> Option<Self> {
        let headings = self.headings();
        let index = headings.iter().position(|(_, each)| each == anchor)?;
        let end = headings.get(index + 1).map(|(start, _)| *start);
        Some(Self {
            path: self.path.clone(),
            text: self.text[headings[index].0..end.unwrap_or(self.text.len())].into(),
        })
    }

    /// The file and the anchor of each link and picture that stays within the repository.
    pub fn links(&self) -> Vec<(PathBuf, Option<String>)> {
        let targets = self.events().filter_map(|event| match event {
            Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                Some(dest_url)
            }
            _ => None,
        });
        let local = targets.filter(|target| !target.contains("://"));
        let resolve = |target: &str| match target.split_once('#') {
            Some((file, anchor)) => (self.resolve(file), Some(anchor.into())),
            None => (self.resolve(target), None),
        };
        local.map(|target| resolve(&target)).collect()
    }

    /// The words that stand in backticks.
    pub fn names(&self) -> Vec<String> {
        let is_in_name = |c: char| c.is_alphanumeric() || "_-.".contains(c);
        let mut names = Vec::new();
        for event in self.events() {
            if let Event::Code(code) = event {
                names.extend(code.split(|c| !is_in_name(c)).map(String::from));
            }
        }
        names
    }

    /// Words and numbers, in tables and code too.
    pub fn words(&self) -> usize {
        let shown = self.events().map(|event| match event {
            Event::Text(text) | Event::Code(text) => text,
            Event::End(TagEnd::Link | TagEnd::Strong | TagEnd::Emphasis) => "".into(),
            _ => " ".into(),
        });
        let shown: String = shown.map(|text| text.into_string()).collect();
        let words = shown.split_whitespace();
        words
            .filter(|word| word.contains(char::is_alphanumeric))
            .count()
    }

    /// The commands of its `console` blocks.
    pub fn steps(&self) -> Vec<Step> {
        let (mut console, mut is_inside) = (String::new(), false);
        for event in self.events() {
            match event {
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(kind))) => {
                    is_inside = &*kind == "console";
                }
                Event::End(TagEnd::CodeBlock) => is_inside = false,
                Event::Text(text) if is_inside => console += &text,
                _ => {}
            }
        }
        transcript::parse(&console)
    }

    fn events(&self) -> Parser<'_> {
        Parser::new_ext(&self.text, Options::ENABLE_TABLES)
    }

    /// Where each heading starts, and its anchor.
    fn headings(&self) -> Vec<(usize, String)> {
        let (mut headings, mut title) = (Vec::new(), String::new());
        for (event, range) in self.events().into_offset_iter() {
            match event {
                Event::Start(Tag::Heading { .. }) => title.clear(),
                Event::Text(text) | Event::Code(text) => title += &text,
                Event::End(TagEnd::Heading(_)) => {
                    let mut anchor = title.to_lowercase().replace(' ', "-");
                    anchor.retain(|c| c.is_alphanumeric() || "-_".contains(c));
                    headings.push((range.start, anchor));
                }
                _ => {}
            }
        }
        headings
    }

    fn resolve(&self, file: &str) -> PathBuf {
        let mut path = self.path.clone();
        if !file.is_empty() {
            path.pop();
        }
        for part in Path::new(file).components() {
            if part != Component::ParentDir || !path.pop() {
                path.push(part);
            }
        }
        path
    }
}
