//! Every command, flag, choice and default in the help of BuildStream is ours too.

use std::path::Path;

use crate::harness::{Project, assert_contains, buildstream};

/// The entries under a heading of a help page, each as its term and its description.
fn entries(page: &str, heading: &str) -> Vec<(String, String)> {
    let lines = page.lines().skip_while(|line| *line != heading).skip(1).take_while(|line| !line.is_empty());
    let mut entries: Vec<(String, String)> = Vec::new();
    for line in lines {
        match entries.last_mut() {
            Some((_, description)) if line.starts_with("   ") => description.extend([" ", line.trim()]),
            _ => {
                let (term, description) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
                entries.push((term.to_owned(), description.trim().to_owned()));
            }
        }
    }
    entries
}

/// The ways to give an option that is listed as, say, `-d, --deps [none|all]`.
fn spellings(term: &str) -> Vec<String> {
    let words = term.split([' ', ',']).filter(|word| !matches!(*word, "" | "/"));
    let (flags, placeholders): (Vec<_>, Vec<_>) = words.partition(|word| word.starts_with('-'));
    let values: Vec<_> = match placeholders[..] {
        [] => return flags.into_iter().map(str::to_owned).collect(),
        ["INTEGER"] => vec!["0", "7"],
        ["FILE"] => vec!["project.conf"],
        [choices] if choices.starts_with('[') => choices.trim_matches(['[', ']']).split('|').collect(),
        [_] => vec!["value", "-dashed"],
        _ => vec!["project.conf value", "project.conf -dashed"],
    };
    let mut spellings = Vec::new();
    for (flag, value) in flags.iter().flat_map(|flag| values.iter().map(move |value| (flag, value))) {
        let joint = if flag.starts_with("--") { "=" } else { "" };
        spellings.extend([format!("{flag} {value}"), format!("{flag}{joint}{value}")]);
    }
    spellings
}

/// Returns the number of options that were checked.
fn check(project: &Project, bst: &Path, command: &str) -> usize {
    let theirs = project.start(project.command(bst, &format!("{command} --help"))).finish().ok().stdout;
    let ours = project.ok(&format!("{command} -h")).replace("\n          ", " ");
    let options = entries(&theirs, "Options:");
    for (term, description) in &options {
        // Arguments are checked in their order, and any may be repeated.
        project.ok(&format!("{command} {0} {0} --help", spellings(term).join(" ")));
        if let Some((_, default)) = description.split_once("[default: ") {
            let flag = term.split(' ').find(|word| word.starts_with("--")).unwrap();
            let line = ours.lines().find(|line| line.contains(&format!("{flag} <"))).unwrap();
            assert_contains(line, &format!("[default: {default}"));
        }
    }
    // `help` has no help of its own.
    let below = entries(&theirs, "Commands:").into_iter().filter(|(name, _)| name != "help");
    options.len() + below.map(|(name, _)| check(project, bst, &format!("{command} {name}"))).sum::<usize>()
}

#[test]
fn every_flag_of_buildstream_is_taken_in_every_spelling() {
    let bst = buildstream();
    let project = Project::new("");
    project.run("show --deps some --help").exits(2);
    project.run("show --absent --help").exits(2);
    let checked = check(&project, &bst, "");
    assert!(checked > 100, "only {checked} options were found");
}
