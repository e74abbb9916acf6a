//! Random and odd projects load as they do in BuildStream, and edits to them never get a stale answer.

mod elements;
mod generator;
mod random_yaml;
mod yaml;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;
use std::{env, fs};

use fastrand::Rng;
use generator::Generator;

use crate::harness::{Output, Project, buildstream};

const SHOW: &str = "show --format '%{full-key} %{kind} %{name}'";
/// With nothing cached, it warns of each weak and strict key.
const DELETE: &str = "artifact delete --deps all all.bst";
const EDITS: usize = 20;

/// What an edit draws again. Those that can leave a graph's shape alone come up more often.
#[rustfmt::skip]
const TOPICS: &[&str] = &[
    "content", "content", "content", "locations", "locations", "file", "strictness", "strictness",
    "dependencies", "dependencies", "kind", "sources", "includes", "included", "junction", "junction",
    "project", "refs", "user",
];

/// `BSTD_TEST_PROJECTS=FIRST..END` makes a campaign.
fn campaign() -> Option<Range<u64>> {
    let range = env::var("BSTD_TEST_PROJECTS").ok()?;
    let (first, end) = range.split_once("..").expect("FIRST..END");
    Some(first.parse().unwrap()..end.parse().unwrap())
}

/// A generated project on disk.
struct GeneratedProject {
    project: Project,
    generator: Generator,
    files: BTreeMap<String, String>,
}

impl GeneratedProject {
    fn new(seed: u64) -> Self {
        let mut new =
            Self { project: Project::new(""), generator: Generator::new(seed), files: BTreeMap::new() };
        new.save();
        new
    }

    /// Writes only the files that changed.
    fn save(&mut self) {
        let files = self.generator.files();
        for (name, text) in files.iter().filter(|(name, text)| self.files.get(*name) != Some(text)) {
            let path = self.project.path(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        self.files = files;
    }

    fn ask(&self, program: &Path, line: &str) -> Answer {
        ask(&self.project, program, &format!("{} {line}", self.generator.options()))
    }

    /// Copies the project to where it outlasts the test, and says how to run it.
    fn keep(&self) -> String {
        let folder = tempfile::tempdir().unwrap().keep();
        for (name, text) in &self.files {
            let path = folder.join("project").join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        format!("The project is in {}; its options are: {}", folder.display(), self.generator.options())
    }
}

/// The lines that were printed and then the artifacts that were not found, or the error text.
struct Answer(Result<Vec<String>, String>);

fn ask(project: &Project, program: &Path, line: &str) -> Answer {
    let Output { code, stdout, stderr, .. } = project.start(project.command(program, line)).finish();
    let absent: BTreeSet<_> = stderr.lines().filter_map(|it| it.split("Could not find ref").nth(1)).collect();
    let lines = stdout.lines().filter(|it| !it.is_empty()).chain(absent).map(str::to_owned).collect();
    Answer(if code == Some(0) { Ok(lines) } else { Err(stderr) })
}

impl Answer {
    /// Errors may be worded differently.
    fn difference(&self, expected: &Self) -> Option<String> {
        match (&self.0, &expected.0) {
            (Err(_), Err(_)) => None,
            (Ok(_), Err(error)) => Some(format!("accepted, and expected:\n{error}")),
            (Err(error), Ok(_)) => Some(format!("refused:\n{error}")),
            (Ok(found), Ok(expected)) => (0..found.len().max(expected.len()))
                .map(|line| (found.get(line), expected.get(line)))
                .find(|(found, expected)| found != expected)
                .map(|(found, expected)| format!("found    {found:?}\nexpected {expected:?}")),
        }
    }
}

#[test]
fn random_projects_get_the_names_order_and_keys_of_buildstream() {
    let bst = buildstream();
    let seeds = campaign().unwrap_or(0..3);
    let (mut loaded, mut differences) = (0, Vec::new());
    for seed in seeds.clone() {
        let generated = GeneratedProject::new(seed);
        let mut compare = |line: &str| {
            let [ours, theirs] = [&generated.project.binary("bstc"), &bst].map(|it| generated.ask(it, line));
            if let Some(difference) = ours.difference(&theirs) {
                differences.push(format!("seed {seed}: {line}\n{difference}\n{}", generated.keep()));
            }
            theirs.0
        };
        let Ok(all) = compare(&format!("{SHOW} all.bst")) else { continue };
        loaded += 1;
        // A strict key covers the weak one, so some projects will do. BuildStream needs every key to delete.
        match seed % 3 {
            0 if !all.concat().contains('?') => assert!(compare(DELETE).unwrap().len() > all.len()),
            1 => drop(compare(&format!("{SHOW} {}", generated.generator.selection()))),
            _ => {}
        }
    }
    println!("{loaded} of {seeds:?} loaded");
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
    assert!(loaded * 3 >= seeds.count() * 2, "only {loaded} projects loaded");
}

#[test]
fn edits_get_the_keys_of_a_new_daemon() {
    for seed in campaign().unwrap_or(0..1) {
        let (mut generated, mut random) = (GeneratedProject::new(seed), Rng::with_seed(seed));
        let client = generated.project.binary("bstc");
        let (mut history, mut answers) = (Vec::new(), BTreeSet::new());
        for _ in 0..EDITS {
            // Graphs for other targets share definitions and keys with the main one.
            let some = format!("{SHOW} {}", generated.generator.selection());
            let lines = [DELETE.to_owned()].into_iter().chain((random.u8(..4) == 0).then_some(some));
            for line in lines {
                let resident = generated.ask(&client, &line);
                let fresh = generated.ask(&client, &format!("--no-daemon {line}"));
                if let Some(difference) = resident.difference(&fresh) {
                    panic!("seed {seed}: {line}\n{difference}\nafter {history:#?}\n{}", generated.keep());
                }
                answers.extend(fresh.0.ok());
            }
            for _ in 0..random.usize(1..=2) {
                let topic = random.choice(TOPICS).unwrap();
                history.push(generated.generator.edit(topic, &mut random));
            }
            generated.save();
        }
        println!("seed {seed}: {} different answers", answers.len());
        assert!(campaign().is_some() || answers.len() > EDITS / 2, "only {} answers", answers.len());
    }
}

/// Each line of `edge_cases.txt` is an element. One run of BuildStream checks all that we accept. Each of the
/// others takes a run of its own, so only a campaign checks them all.
#[test]
fn odd_elements_fare_as_in_buildstream() {
    let bst = buildstream();
    let project = Project::new(include_str!("differential/edge_cases.fixture"));
    let client = project.binary("bstc");
    let (mut accepted, mut refused) = (Vec::new(), Vec::new());
    for (index, text) in include_str!("differential/edge_cases.txt").lines().enumerate() {
        let name = format!("line{}.bst", index + 1);
        project.write(&format!("//- {name}\n{{{text}}}"));
        let loads = ask(&project, &client, &format!("{SHOW} {name}")).0.is_ok();
        if loads { &mut accepted } else { &mut refused }.push(name);
    }
    assert!(accepted.len() > refused.len() / 2, "only {accepted:?} load");
    refused.truncate(if campaign().is_some() { usize::MAX } else { 2 });
    let mut groups: Vec<_> = refused.chunks(1).chain([&accepted[..]]).collect();
    let mut differences = Vec::new();
    while let Some(group) = groups.pop() {
        let [ours, theirs] =
            [&client, &bst].map(|it| ask(&project, it, &format!("{SHOW} {}", group.join(" "))));
        match (group, ours.difference(&theirs)) {
            ([name], difference) => differences.extend(difference.map(|it| format!("{name}: {it}"))),
            (_, None) if theirs.0.is_ok() => {}
            _ => groups.extend(group.chunks(group.len().div_ceil(2))),
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

#[test]
fn a_file_that_its_own_project_included_first_follows_that_projects_options() {
    let project = Project::new(
        "
        //- sub/project.conf
        {name: sub, min-version: 2.0, options: {debug: {type: bool, description: Any, default: false}}}
        //- sub/outer.yml
        (@): inner.yml
        //- sub/inner.yml
        (?): [debug: {environment: {DEBUG: yes}}]
        //- first.bst
        {kind: manual, (@): 'sub.bst:outer.yml'}
        //- second.bst
        {kind: manual, (@): 'sub.bst:inner.yml'}
        ",
    );
    let keys = ["false", "true"].map(|debug| {
        let junction = "kind: junction\nsources: [{kind: local, path: sub}]";
        project.write(&format!("//- sub.bst\n{junction}\nconfig: {{options: {{debug: {debug}}}}}"));
        project.ok("show --format %{key} first.bst second.bst")
    });
    assert!(keys[0].lines().zip(keys[1].lines()).all(|(before, after)| before != after), "{keys:?}");
}
