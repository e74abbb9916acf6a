//! The generator's elements. Each depends only on those before it, and on other projects.

use super::generator::{BASIC, Generator, INCLUDES, Layout, add_includes, element_name};
use super::random_yaml::RandomYaml;
use super::yaml::{Map, Yaml, entry, list};

impl Generator {
    fn kind(&self, project: &Layout, index: usize) -> &'static str {
        let kinds = ["manual", "import", "script", "manual", "compose", "filter", "stack", "link", "manual"];
        self.random_for("kind", project, index).pick(if index < BASIC { &kinds[..3] } else { &kinds })
    }

    /// The name of something that the element with this index may depend on.
    pub fn earlier(&self, random: &mut RandomYaml, project: &Layout, index: usize) -> String {
        if index < BASIC || project.below.is_empty() || random.chance(60) {
            return element_name(random.0.usize(..index));
        }
        let (way, other) = random.pick(project.below);
        format!("{way}{}", element_name(random.0.usize(..other.elements)))
    }

    pub fn element(&self, project: &Layout, index: usize) -> Map {
        let (kind, mut random) = (self.kind(project, index), self.random_for("content", project, index));
        if kind == "link" {
            let target = |random: &mut RandomYaml| entry("target", self.earlier(random, project, index));
            let config = self.random_for("dependencies", project, index).conditional(target);
            return entry("kind", kind).with("config", config);
        }
        let (mut element, mut config) = (random.sections().with("kind", kind), random.config(kind));
        random.maybe(20, &mut element, "description", RandomYaml::scalar);
        let mut including = self.random_for("includes", project, index);
        add_includes(&mut including, &mut element, project, "element", INCLUDES);
        config.set_if(kind == "manual" && including.chance(25), "(@)", "include/commands.yml");
        element.set("config", config);
        if matches!(kind, "manual" | "import") {
            let count = usize::from(kind == "import")..=3;
            let kinds = self
                .random_for("sources", project, index)
                .several(count, |it| it.pick(&["local", "tar", "remote"]));
            element.set("sources", list(kinds.into_iter().map(|kind| source(&mut random, kind))));
        }
        if index > 0 {
            self.add_dependencies(&mut element, project, index);
        }
        element
    }

    fn add_dependencies(&self, element: &mut Map, project: &Layout, index: usize) {
        let kind = self.kind(project, index);
        let [mut random, mut strictness, mut placing] =
            ["dependencies", "strictness", "locations"].map(|topic| self.random_for(topic, project, index));
        if kind == "filter" {
            let has_files = |it: &usize| !matches!(self.kind(project, *it), "stack" | "link");
            let input = random.pick(&(0..index).filter(has_files).collect::<Vec<_>>());
            element.push("build-depends", element_name(input));
            if let Some((way, _)) = project.below.last().filter(|_| project.below.len() > 1) {
                random.maybe(20, element, "runtime-depends", |_| list([format!("{way}e0.bst")]));
            }
            return;
        }
        let types: &[_] = match kind {
            "stack" => &["all"],
            "script" | "compose" => &["build"],
            _ => &["all", "build", "runtime"],
        };
        let mut declare = |random: &mut RandomYaml| -> (&str, Yaml) {
            let needed = random.pick(types);
            let mut node = self.named(random, project, index);
            if needed != "runtime" {
                node.set_if(strictness.chance(15), "strict", "true");
            }
            if needed != "runtime" && matches!(kind, "manual" | "script") {
                placing.maybe(25, &mut node, "config", |it| placement(it, kind));
            }
            let key = match needed {
                _ if random.chance(30) => return ("depends", node.with("type", needed).into()),
                "build" => "build-depends",
                "runtime" => "runtime-depends",
                _ => "depends",
            };
            (key, if random.chance(40) { self.earlier(random, project, index).into() } else { node.into() })
        };
        for (key, dependency) in random.several(0..=6, &mut declare) {
            element.push(key, dependency);
        }
        if random.chance(20) {
            let [(key, always), (other_key, sometimes)] = [(); 2].map(|()| declare(&mut random));
            element.push(key, always);
            let more = list([sometimes]);
            let more = if key == other_key { entry(random.pick(&["(<)", "(>)"]), more).into() } else { more };
            element.push("(?)", entry(&random.condition(), entry(other_key, more)));
        }
    }

    /// `filename`, with `junction` where that can be.
    fn named(&self, random: &mut RandomYaml, project: &Layout, index: usize) -> Map {
        if random.chance(25) {
            return entry("filename", list(random.several(0..=3, |it| self.earlier(it, project, index))));
        }
        let path = self.earlier(random, project, index);
        match path.rsplit_once(':') {
            Some((junction, name)) if random.chance(50) => entry("junction", junction).with("filename", name),
            None if random.chance(10) => entry("filename", format!("./{path}")),
            _ => entry("filename", path),
        }
    }
}

fn placement(random: &mut RandomYaml, kind: &str) -> Map {
    let mut config = Map::default();
    random.maybe(80, &mut config, "location", |it| it.pick(&["/", "''", "/sysroot", "/é/", "'%{v1}'"]));
    if kind == "manual" {
        random.maybe(25, &mut config, "digest-environment", |it| it.pick(&["DIGEST", "ROOT", "''"]));
    }
    config
}

fn source(random: &mut RandomYaml, kind: &str) -> Map {
    let mut source = if kind == "local" {
        entry("path", random.pick(&["files/0", "files/1/", "./files/2/é", "files/3/é/file", "files"]))
    } else {
        let url =
            random.pick(&["upstream:a.tar.gz", "upstream:%{size}/b.tar", "https://example.invalid/é?c"]);
        let mut download = random.conditional(|it| it.source_settings(kind)).with("url", url);
        download.set_if(random.0.u16(..400) > 0, "ref", random.checksum());
        download
    };
    random.maybe(30, &mut source, "directory", |it| it.pick(&["sub", "''", "a/../b/", "'%{lib}'"]));
    random.maybe(10, &mut source, "provenance", |it| entry("homepage", it.scalar()));
    source.with("kind", kind)
}
