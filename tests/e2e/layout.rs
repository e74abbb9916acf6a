//! The layout of the source: no crate has a cycle among its top-level modules, and the engine's are layered.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

/// Each may use only those before it.
const ENGINE_LAYERS: [&str; 8] =
    ["event", "cache", "exec", "scheduler", "engine", "request", "jobs", "commands"];

/// For each top-level module of a crate, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The identifiers and punctuation of a file up to its unit tests, with `{` and `}` around each group.
fn tokens(file: &Path) -> Vec<String> {
    fn flatten(stream: TokenStream, into: &mut Vec<String>) {
        for token in stream {
            match token {
                TokenTree::Group(group) => {
                    into.push("{".into());
                    flatten(group.stream(), into);
                    into.push("}".into());
                }
                TokenTree::Literal(_) => {}
                other => into.push(other.to_string()),
            }
        }
    }
    let mut tokens = Vec::new();
    flatten(fs::read_to_string(file).unwrap().parse().unwrap(), &mut tokens);
    let tests = tokens.windows(3).position(|it| it == ["mod", "tests", "{"]);
    tokens.truncate(tests.unwrap_or(usize::MAX));
    tokens
}

/// The files of a module, each with the number of `super`s that lead from it to the crate's root.
fn files(path: &Path, depth: usize) -> Vec<(PathBuf, usize)> {
    match path.file_name().unwrap().to_str().unwrap() {
        _ if path.is_dir() => entries(path).iter().flat_map(|entry| files(entry, depth + 1)).collect(),
        "mod.rs" => vec![(path.to_owned(), depth - 1)],
        name if name.ends_with(".rs") && name != "tests.rs" => vec![(path.to_owned(), depth)],
        _ => Vec::new(),
    }
}

/// The first segment of each path in the list or single path that `tokens` starts with.
fn first_segments(tokens: &[String]) -> Vec<&String> {
    let (mut depth, mut segments) = (0, vec![&tokens[0]]);
    for pair in tokens.windows(2) {
        depth += i32::from(pair[0] == "{") - i32::from(pair[0] == "}");
        match depth {
            0 => break,
            1 if pair[0] == "{" || pair[0] == "," => segments.push(&pair[1]),
            _ => {}
        }
    }
    segments
}

/// The names that a file takes from its crate's root.
fn names_from_root(file: &Path, depth: usize) -> Vec<String> {
    let tokens = tokens(file);
    // In an inline module, `super` leads to the file's own module.
    let outer = tokens.windows(3).position(|it| it[0] == "mod" && it[2] == "{").unwrap_or(tokens.len());
    let mut names = Vec::new();
    for (prefix, tokens) in
        [(vec!["crate", ":", ":"], &tokens[..]), (["super", ":", ":"].repeat(depth), &tokens[..outer])]
    {
        for (start, _) in tokens.windows(prefix.len()).enumerate().filter(|(_, window)| *window == prefix) {
            names.extend(first_segments(&tokens[start + prefix.len()..]).into_iter().cloned());
        }
    }
    names
}

fn imports(source: &Path) -> Imports {
    let (mut modules, mut root) = (BTreeMap::new(), Vec::new());
    for path in entries(source) {
        match path.file_stem().unwrap().to_str().unwrap() {
            "lib" | "main" => root = tokens(&path),
            name => modules.entry(name.to_owned()).or_insert_with(Vec::new).extend(files(&path, 1)),
        }
    }
    // The module behind each name in the root, be it re-exported by name or with `*`.
    let mut homes: BTreeMap<_, _> = modules.keys().map(|name| (name.clone(), name.clone())).collect();
    for statement in root.split(|token| token == ";") {
        let mut path = statement.iter().skip_while(|token| *token != "use").skip(1);
        let Some((module, files)) = path.next().and_then(|first| modules.get_key_value(first)) else {
            continue;
        };
        let mut names: Vec<_> = path.cloned().collect();
        if names.ends_with(&["*".to_owned()]) {
            let tokens: Vec<_> = files.iter().flat_map(|(file, _)| tokens(file)).collect();
            names = tokens
                .windows(3)
                .filter(|it| it[0] == "pub" && it[1] != "{")
                .map(|it| it[2].clone())
                .collect();
        }
        for name in names.into_iter().filter(|name| name.starts_with(char::is_alphabetic)) {
            homes.entry(name).or_insert_with(|| module.clone());
        }
    }
    let used_by = |(module, files): (&String, &Vec<(PathBuf, usize)>)| {
        let names = files.iter().flat_map(|(file, depth)| names_from_root(file, *depth));
        (
            module.clone(),
            names.filter_map(|name| homes.get(&name).cloned()).filter(|it| it != module).collect(),
        )
    };
    modules.iter().map(used_by).collect()
}

/// The modules that are in a cycle, or that use one.
fn in_cycles(mut imports: Imports) -> Imports {
    loop {
        let before = imports.clone();
        imports.retain(|_, used| used.iter().any(|module| before.contains_key(module)));
        if imports.len() == before.len() {
            return imports;
        }
    }
}

#[test]
fn no_crate_has_a_cycle_among_its_top_level_modules() {
    let mut crates = vec![repository().join("protocol"), repository().join("sandbox")];
    crates.extend(["clients", "daemon"].iter().flat_map(|folder| entries(&repository().join(folder))));
    crates.retain(|folder| folder.join("Cargo.toml").exists());
    assert!(crates.len() > 10, "{crates:?}");
    for folder in crates {
        assert_eq!(in_cycles(imports(&folder.join("src"))), Imports::new(), "in {}", folder.display());
    }
}

#[test]
fn each_module_of_the_engine_uses_only_those_above_it() {
    let imports = imports(&repository().join("daemon/engine/src"));
    assert_eq!(BTreeSet::from_iter(imports.keys().map(String::as_str)), ENGINE_LAYERS.into());
    for (position, layer) in ENGINE_LAYERS.iter().enumerate() {
        for used in &imports[*layer] {
            assert!(ENGINE_LAYERS[..position].contains(&used.as_str()), "{layer} uses {used}");
        }
    }
}

#[test]
fn a_cycle_is_found_through_re_exports_and_through_super() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("b")).unwrap();
    for (name, text) in [
        ("lib.rs", "mod a; mod b; mod c; mod d; pub use a::A; pub use c::*;"),
        ("a.rs", "use crate::{b::B, d}; pub struct A;"),
        ("b/mod.rs", "mod inner; pub struct B;"),
        ("b/inner.rs", "fn f() { super::super::C; }"),
        ("c.rs", "use super::A; pub struct C;"),
        ("d.rs", "mod tests { use crate::A; }"),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    assert_eq!(Vec::from_iter(in_cycles(imports(folder.path())).into_keys()), ["a", "b", "c"]);
}
