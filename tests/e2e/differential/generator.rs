//! A random project with three subprojects.
//!
//! Each aspect of each file is drawn from a seed of its own. So an edit can draw one aspect again, and leave a
//! project that differs only in that and in what follows from it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use fastrand::Rng;

use super::random_yaml::{RandomYaml, VARIABLES};
use super::yaml::{Map, Yaml, entry, list};

pub struct Layout {
    pub name: &'static str,
    /// With a slash at its end, unless it is the top.
    folder: &'static str,
    pub elements: usize,
    /// The ways to other projects, each as a prefix for names.
    pub below: &'static [(&'static str, &'static Layout)],
}

const LEAF: Layout = Layout { name: "leaf", folder: "mid/leaf/", elements: 8, below: &[] };
const SIDE: Layout = Layout { name: "side-car", folder: "other/inner/", elements: 8, below: &[] };
const MID: Layout = Layout { name: "mid", folder: "mid/", elements: 14, below: &[("leaf.bst:", &LEAF)] };
const TOP: Layout = Layout {
    name: "top",
    folder: "",
    elements: 36,
    below: &[
        ("mid.bst:", &MID),
        ("mid.bst:leaf.bst:", &LEAF),
        ("via.bst:", &LEAF),
        ("leaf.bst:", &LEAF),
        ("junctions/side.bst:", &SIDE),
    ],
};

/// The first so many elements of a project have files and need no other project, so they can override.
pub const BASIC: usize = 3;
pub const INCLUDES: usize = 4;
const KINDS: [&str; 6] = ["manual", "import", "script", "compose", "filter", "stack"];
const SIZES: [&str; 3] = ["small", "medium", "large"];
const EXTRAS: [&str; 3] = ["docs", "demos", "tests"];
const MACHINES: [&str; 5] = ["x86_64", "aarch64", "i686", "ppc64le", "riscv64"];

pub fn element_name(index: usize) -> String {
    let folder = ["", "", "lib/", "lib/deep/", "Z-"][index % 5];
    format!("{folder}e{index}.bst")
}

pub struct Generator {
    seed: u64,
    /// How often each aspect has been drawn again, by its topic and its subject.
    revisions: RefCell<BTreeMap<(&'static str, String), u64>>,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { seed, revisions: RefCell::default() }
    }

    pub fn random_for(&self, topic: &'static str, project: &Layout, subject: impl ToString) -> RandomYaml {
        let subject = format!("{} {}", project.name, subject.to_string());
        let mix = |seed: u64, part: u64| Rng::with_seed(seed ^ part).u64(..);
        let named = topic.bytes().chain(subject.bytes()).map(u64::from).fold(mix(self.seed, 0), mix);
        RandomYaml(Rng::with_seed(mix(
            named,
            *self.revisions.borrow_mut().entry((topic, subject)).or_default(),
        )))
    }

    /// Draws one aspect of a topic again, and names it.
    pub fn edit(&mut self, topic: &str, random: &mut Rng) -> String {
        let aspects: Vec<_> =
            self.revisions.get_mut().iter_mut().filter(|((it, _), _)| *it == topic).collect();
        let ((_, subject), revision) = random.choice(aspects).expect("a topic that was drawn");
        *revision += 1;
        format!("{topic} of {subject}")
    }

    /// By their paths from the top-level project.
    pub fn files(&self) -> BTreeMap<String, String> {
        let mut files = BTreeMap::new();
        for project in [&TOP, &MID, &LEAF, &SIDE] {
            let mut add = |path: &str, text| files.insert(format!("{}{path}", project.folder), text);
            add("project.conf", self.configuration(project).text());
            add("project.refs", self.refs(project).text());
            add(
                "include/commands.yml",
                self.random_for("included", project, "commands").config("manual").text(),
            );
            for index in 0..INCLUDES {
                add(&format!("include/element{index}.yml"), self.element_include(project, index).text());
                add(&format!("include/project{index}.yml"), self.project_include(project, index).text());
                add(&format!("files/{index}/é/file"), self.random_for("file", project, index).checksum());
            }
            for index in 0..project.elements {
                add(&format!("elements/{}", element_name(index)), self.element(project, index).text());
            }
            for (name, element) in self.junctions(project) {
                add(&format!("elements/{name}"), element.text());
            }
        }
        let all = entry("kind", "stack").with("depends", list((0..TOP.elements).map(element_name)));
        files.insert("elements/all.bst".into(), all.text());
        files.insert("../config/buildstream.conf".into(), self.user_configuration().text());
        files
    }

    /// What precedes a command.
    pub fn options(&self) -> String {
        let mut random = self.random_for("arguments", &TOP, "options");
        let extras = format!("'{}, docs'", random.pick(&EXTRAS));
        let choices = [
            format!("-o debug {}", random.pick(&["true", "False"])),
            format!("-o size {}", random.pick(&SIZES)),
            format!("--option size {}", random.pick(&SIZES)),
            format!("-o extras {extras}"),
            format!("-o traced {},e1.bst", element_name(random.0.usize(..TOP.elements))),
            format!("-o machine {}", random.pick(&MACHINES)),
            "-o system FreeBSD".to_owned(),
            "--max-jobs 13".to_owned(),
        ];
        random.subset(&choices.each_ref().map(String::as_str)).join(" ")
    }

    /// Arguments of `show` that choose some of the elements.
    pub fn selection(&self) -> String {
        let mut random = self.random_for("arguments", &TOP, "selection");
        let any = |random: &mut RandomYaml| self.earlier(random, &TOP, TOP.elements);
        let excepted = random.several(0..=2, |random| format!("--except {} ", any(random))).concat();
        let (deps, order) = (random.pick(&["none", "run", "build", "all"]), random.pick(&["stage", "alpha"]));
        format!("--deps {deps} --order {order} {excepted}{}", random.several(1..=6, any).join(" "))
    }

    fn user_configuration(&self) -> Map {
        let mut projects = Map::default();
        for project in [&TOP, &LEAF] {
            let mut random = self.random_for("user", project, "");
            random.maybe(30, &mut projects, project.name, |random| entry("options", option_values(random)));
        }
        entry("projects", projects)
    }

    fn configuration(&self, project: &Layout) -> Map {
        let mut random = self.random_for("project", project, "");
        let mut defaults = Map::default();
        (0..VARIABLES).for_each(|index| defaults.set(&format!("v{index}"), random.scalar_using(index)));
        random.add_conditionals(&mut defaults, &RandomYaml::variables);
        let mut conf = random
            .conditional(project_sections)
            .with("name", project.name)
            .with("min-version", random.pick(&["2.0", "2.5"]))
            .with("element-path", "elements")
            .with("options", declared_options(&mut random))
            .with("aliases", entry("upstream", "https://example.invalid/"))
            .with("variables", defaults);
        let warnings = ["overlaps", "ref-not-in-track", "tar:other"];
        random.maybe(40, &mut conf, "fatal-warnings", |it| list(it.subset(&warnings)));
        random.maybe(15, &mut conf, "fail-on-overlap", RandomYaml::boolean);
        random.maybe(20, &mut conf, "ref-storage", |_| "project.refs");
        if project.name == TOP.name {
            let twice = list(["leaf.bst", "mid.bst:leaf.bst"]);
            conf.set("junctions", entry("duplicates", entry(LEAF.name, twice)));
        }
        add_includes(&mut random, &mut conf, project, "project", INCLUDES);
        conf
    }

    /// The top-level project has some for others too.
    fn refs(&self, holder: &Layout) -> Map {
        let mut random = self.random_for("refs", holder, "");
        let mut projects = Map::default();
        for project in [holder].into_iter().chain(holder.below.first().map(|(_, it)| *it)) {
            let mut elements = Map::default();
            for name in (0..project.elements).map(element_name) {
                let percent = if project.name == holder.name { 99 } else { 30 };
                random.maybe(percent, &mut elements, &name, |random| {
                    list(random.several(4..=4, |it| entry("ref", it.checksum())))
                });
            }
            projects.set(project.name, elements);
        }
        entry("projects", projects)
    }

    fn project_include(&self, project: &Layout, index: usize) -> Map {
        let mut random = self.random_for("included", project, format!("project{index}"));
        let mut file = random.conditional(project_sections);
        add_includes(&mut random, &mut file, project, "project", index);
        file
    }

    fn element_include(&self, project: &Layout, index: usize) -> Map {
        let mut random = self.random_for("included", project, format!("element{index}"));
        let mut file = random.sections();
        add_includes(&mut random, &mut file, project, "element", index);
        file
    }

    fn junctions(&self, project: &Layout) -> Vec<(&'static str, Map)> {
        let junction = |name, path: &str, target: &Layout, mut config: Map| {
            let mut random = self.random_for("junction", project, name);
            random.maybe(70, &mut config, "options", |it| it.conditional(option_values));
            let mut overrides = Map::default();
            for (way, overridden) in [("", target)].into_iter().chain(target.below.iter().copied()) {
                for index in random.several(0..=2, |it| it.0.usize(..overridden.elements)) {
                    overrides
                        .set(&format!("{way}{}", element_name(index)), element_name(random.0.usize(..BASIC)));
                }
            }
            overrides.set_if(name == "mid.bst" && random.chance(40), "leaf.bst", "leaf.bst");
            let source = entry("kind", "local").with("path", path);
            let element = entry("kind", "junction").with("sources", list([source]));
            (name, element.with("config", config.with("overrides", overrides)))
        };
        match project.name {
            "top" => vec![
                junction("mid.bst", "mid", &MID, Map::default()),
                junction("leaf.bst", "mid/leaf", &LEAF, Map::default()),
                junction("junctions/side.bst", "other", &SIDE, entry("path", "inner")),
                ("via.bst", {
                    let target = self
                        .random_for("junction", project, "via.bst")
                        .pick(&["leaf.bst", "mid.bst:leaf.bst"]);
                    entry("kind", "link").with("config", entry("target", target))
                }),
            ],
            "mid" => vec![junction("leaf.bst", "leaf", &LEAF, Map::default())],
            _ => Vec::new(),
        }
    }
}

/// Files numbered below `limit`, and any of other projects.
pub fn add_includes(random: &mut RandomYaml, file: &mut Map, project: &Layout, stem: &str, limit: usize) {
    let ways = [("", limit)].into_iter().chain(project.below.iter().map(|(way, _)| (*way, INCLUDES)));
    let files = |(way, limit)| (0..limit).map(move |index| format!("{way}include/{stem}{index}.yml"));
    let all: Vec<_> = ways.flat_map(files).collect();
    let choose = |random: &mut RandomYaml| {
        let own = limit > 0 && random.chance(50);
        random.pick(if own { &all[..limit] } else { &all })
    };
    random.maybe(if all.is_empty() { 0 } else { 45 }, file, "(@)", |random| {
        if random.chance(40) { choose(random).into() } else { list(random.several(1..=3, choose)) }
    });
}

fn project_sections(random: &mut RandomYaml) -> Map {
    let mut map = Map::default();
    random.maybe(50, &mut map, "variables", RandomYaml::variables);
    random.maybe(50, &mut map, "environment", RandomYaml::environment);
    random.maybe(30, &mut map, "environment-nocache", |it| it.list_layer(RandomYaml::uncached));
    random.maybe(40, &mut map, "split-rules", RandomYaml::split_rules);
    random.maybe(25, &mut map, "sandbox", RandomYaml::sandbox);
    random.maybe(50, &mut map, "elements", |random| {
        let mut kinds = Map::default();
        for kind in KINDS {
            random.maybe(30, &mut kinds, kind, |it| it.sections().with("config", it.config(kind)));
        }
        kinds
    });
    random.maybe(30, &mut map, "sources", |random| {
        let kind = random.pick(&["tar", "remote"]);
        entry(kind, entry("config", random.source_settings(kind)))
    });
    map
}

fn declared_options(random: &mut RandomYaml) -> Map {
    let option = |kind: &str, variable: &str| {
        entry("type", kind).with("description", "Any").with("variable", variable)
    };
    let (size, extras) = (random.pick(&SIZES), list(random.subset(&EXTRAS)));
    entry("debug", option("bool", "debug-on").with("default", random.boolean()))
        .with("size", option("enum", "size").with("values", list(SIZES)).with("default", size))
        .with("extras", option("flags", "extras").with("values", list(EXTRAS)).with("default", extras))
        .with("traced", option("element-mask", "traced").with("default", traced(random)))
        .with("machine", option("arch", "machine").with("values", list(MACHINES)))
        .with("system", option("os", "system").with("values", list(["Linux", "FreeBSD"])))
}

fn traced(random: &mut RandomYaml) -> Yaml {
    list(random.subset(&["e0.bst", "e1.bst", "lib/e2.bst"]))
}

fn option_values(random: &mut RandomYaml) -> Map {
    let mut values = Map::default();
    random.maybe(40, &mut values, "debug", RandomYaml::boolean);
    random.maybe(40, &mut values, "size", |it| it.pick(&SIZES));
    random.maybe(40, &mut values, "extras", |it| list(it.subset(&EXTRAS)));
    random.maybe(20, &mut values, "traced", traced);
    random.maybe(30, &mut values, "machine", |it| it.pick(&MACHINES));
    values
}
