//! Reads a crate's modules, and which of them each one uses.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use proc_macro2::{TokenStream, TokenTree};

/// A module's path. The crate's root has the empty one.
pub type Name = Vec<String>;

pub struct Module {
    /// Without its tests.
    pub text: String,
    pub uses: BTreeSet<Name>,
}

/// Every module of `control/{folder}` but the root, which only lists and re-exports.
pub fn modules(folder: &str) -> BTreeMap<Name, Module> {
    let control = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../control");
    let mut texts = BTreeMap::new();
    read(&control.join(folder).join("src"), &[], &mut texts);
    let module = |(name, text): (&Name, &String)| {
        let mut tokens = Vec::new();
        flatten(text.parse().unwrap(), &mut tokens);
        let (text, uses) = (text.clone(), uses(name, &tokens, &texts));
        (name.clone(), Module { text, uses })
    };
    texts.iter().map(module).collect()
}

fn read(folder: &Path, parent: &[String], texts: &mut BTreeMap<Name, String>) {
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let name = [parent, &[stem.into()]].concat();
        if path.is_dir() {
            read(&path, &name, texts);
        } else if !["lib", "main", "tests"].contains(&stem) {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            texts.insert(name, code.into());
        }
    }
}

/// Macros' bodies are read too, which a syntax tree would leave closed.
fn flatten(stream: TokenStream, tokens: &mut Vec<String>) {
    for token in stream {
        if let TokenTree::Group(group) = token {
            tokens.push("{".into());
            flatten(group.stream(), tokens);
            tokens.push("}".into());
        } else {
            tokens.push(token.to_string());
        }
    }
}

/// The innermost module of each path that starts in this crate.
fn uses(own: &Name, tokens: &[String], all: &BTreeMap<Name, String>) -> BTreeSet<Name> {
    let mut starts = BTreeMap::from([
        ("crate".into(), Vec::new()),
        ("self".into(), own.clone()),
        ("super".into(), own[..own.len() - 1].to_vec()),
    ]);
    let children = all.keys().filter(|name| name[..name.len() - 1] == own[..]);
    starts.extend(children.map(|name| (name[own.len()].clone(), name.clone())));
    let (mut found, mut rest) = (BTreeSet::new(), tokens);
    while let [first, after @ ..] = rest {
        rest = after;
        let mut paths = Vec::new();
        let start = starts.get(first).cloned();
        if goes_on(rest) {
            // Another crate's paths are read too, so that none is taken for a child's.
            follow(start.clone().unwrap_or_default(), &mut rest, &mut paths);
        }
        for mut path in paths.into_iter().filter(|_| start.is_some()) {
            if all.contains_key(&path) {
                starts.insert(path[path.len() - 1].clone(), path.clone());
            }
            while !all.contains_key(&path) && path.pop().is_some() {}
            found.insert(path);
        }
    }
    found.remove(own);
    found
}

fn goes_on(tokens: &[String]) -> bool {
    matches!(tokens, [a, b, ..] if a == ":" && b == ":")
}

/// Reads the rest of a path, or of a tree of imports.
fn follow(mut path: Name, rest: &mut &[String], paths: &mut Vec<Name>) {
    while goes_on(rest) {
        let next = &rest[2];
        *rest = &rest[3..];
        if next == "{" {
            while let Some(branch) = rest.split_off_first().filter(|token| *token != "}") {
                if branch != "," {
                    follow(step(path.clone(), branch), rest, paths);
                }
            }
            return;
        }
        path = step(path, next);
    }
    paths.push(path);
}

fn step(mut path: Name, segment: &str) -> Name {
    match segment {
        "self" => {}
        "super" => drop(path.pop()),
        _ => path.push(segment.into()),
    }
    path
}
