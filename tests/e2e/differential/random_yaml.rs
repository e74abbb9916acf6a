//! Random pieces of YAML that are valid in any generated project.

use std::ops::RangeInclusive;

use fastrand::Rng;

use super::yaml::{Map, Yaml, entry, list};

/// Every project defines `v0` and so on. Each refers only to those before it.
pub const VARIABLES: usize = 5;
pub const DOMAINS: [&str; 5] = ["runtime", "devel", "debug", "doc", "locale"];
pub const STEPS: [&str; 4] = ["configure-commands", "build-commands", "install-commands", "strip-commands"];
const ENVIRONMENT: [&str; 6] = ["CFLAGS", "PATH", "JOBS", "lower", "É", "Z_9"];

#[rustfmt::skip]
const SCALARS: &[&str] = &[
    "word", "two words", "1", "010", "0x1F", "1_000", "1.10", "1e3", "-0", ".inf", "12:30", "2001-02-03",
    "true", "False", "yes", "off", "null", "Null", "~", "", "''", "' padded '", "'it''s'", "!!str 5", "!!int 07",
    "naïve ☃ 😀", "a/b <&> c # comment", "a#b", "back\\slash", "folded\n plain", "'folded\n\n quoted'",
    r#""\t\"\\\e\x7f\0 \u00e9\U0001F600""#, r#""\_no-break\_""#, r#""\N\Lline\P.\x1f""#, r#""a\r\nb\b\f""#,
    "|\n one\n   two\n\n three", "|-\n stripped", "|+\n kept\n", ">\n one\n two\n\n three\n   four", ">-\n é\n è",
    "'%{prefix}/x'", "'%{libdir}%{bindir}'", "'%{strip-binaries} gap %{strip-binaries}'", "'%{project-name}'",
    "'100% %{ %{} %{1a} %{a b} %%{lib} ${x}'", "'%{debug-on}:%{size}:%{extras}:%{traced}:%{machine}:%{system}'",
];

#[rustfmt::skip]
const CONDITIONS: &[&str] = &[
    "debug", "not debug", "debug == True", "debug == false", "debug != 1", "debug is true", "True", "0",
    "size == 'small'", "size != \"large\"", "size in ['small', 'medium']", "size not in ('large',)",
    "size > 'm'", "'a' in size", "size.startswith('s')", "size | length == 5", "size[0] == 'm'",
    "size ~ 'x' == 'largex'", "size|upper == 'SMALL'", "extras", "not extras", "'docs' in extras",
    "'demos' not in extras and debug", "extras == ['demos', 'docs']", "extras | length > 1", "traced",
    "'e1.bst' in traced", "machine == 'x86_64'", "machine in ['aarch64', 'i686'] or (debug and not extras)",
    "system == 'Linux'", "size is defined", "absent is defined", "(debug if extras else not debug)",
];

/// A seeded generator of values and sections for project files.
pub struct RandomYaml(pub Rng);

impl RandomYaml {
    pub fn chance(&mut self, percent: u8) -> bool {
        self.0.u8(..100) < percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())].clone()
    }

    pub fn several<T>(
        &mut self,
        count: RangeInclusive<usize>,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.0.usize(count)).map(|_| make(self)).collect()
    }

    /// A random subset, in random order.
    pub fn subset<'a>(&mut self, all: &[&'a str]) -> Vec<&'a str> {
        let mut chosen: Vec<_> = all.iter().copied().filter(|_| self.0.bool()).collect();
        self.0.shuffle(&mut chosen);
        chosen
    }

    /// Sets a key, some of the time.
    pub fn maybe<T: Into<Yaml>>(
        &mut self,
        percent: u8,
        map: &mut Map,
        key: &str,
        make: impl FnOnce(&mut Self) -> T,
    ) {
        if self.chance(percent) {
            map.set(key, make(self));
        }
    }

    pub fn boolean(&mut self) -> &'static str {
        self.pick(&["true", "True", "1", "false", "False", "'0'"])
    }

    pub fn scalar(&mut self) -> String {
        self.scalar_using(VARIABLES)
    }

    /// A scalar that may refer to the first `variables` variables.
    pub fn scalar_using(&mut self, variables: usize) -> String {
        if variables > 0 && self.chance(35) {
            let (one, other) = (self.0.usize(..variables), self.0.usize(..variables));
            return format!("'%{{v{one}}}{}%{{v{other}}}'", self.pick(&["", " ", "-"]));
        }
        self.pick(SCALARS).to_owned()
    }

    pub fn scalars(&mut self) -> Yaml {
        list(self.several(0..=3, Self::scalar))
    }

    /// A list, or directives that change one.
    pub fn list_layer(&mut self, mut items: impl FnMut(&mut Self) -> Yaml) -> Yaml {
        let directives = self.subset(&["(<)", "(>)", "(=)"]);
        if directives.is_empty() || self.chance(20) {
            return items(self);
        }
        directives.into_iter().fold(Map::default(), |map, it| map.with(it, items(self))).into()
    }

    /// Adds conditionals, which may hold more of them.
    pub fn add_conditionals(&mut self, map: &mut Map, make: &dyn Fn(&mut Self) -> Map) {
        while self.chance(22) {
            let (condition, mut fragment) = (self.condition(), make(self));
            self.add_conditionals(&mut fragment, make);
            map.push("(?)", entry(&condition, fragment));
        }
    }

    pub fn condition(&mut self) -> String {
        serde_json::to_string(self.pick(CONDITIONS)).unwrap()
    }

    pub fn conditional(&mut self, make: impl Fn(&mut Self) -> Map) -> Map {
        let mut map = make(self);
        self.add_conditionals(&mut map, &make);
        map
    }

    pub fn variables(&mut self) -> Map {
        self.conditional(|random| {
            let mut map = Map::default();
            for index in 0..VARIABLES {
                random.maybe(25, &mut map, &format!("v{index}"), |it| it.scalar_using(index));
            }
            for name in ["prefix", "lib", "command-subdir", "build-root", "install-root", "cwd"] {
                random.maybe(6, &mut map, name, |it| it.pick(&["/opt", "sub/dir", "''", "/é"]));
            }
            random.maybe(6, &mut map, "notparallel", Self::boolean);
            map
        })
    }

    pub fn environment(&mut self) -> Map {
        self.conditional(|random| {
            let mut map = Map::default();
            ENVIRONMENT.iter().for_each(|name| random.maybe(25, &mut map, name, Self::scalar));
            random.maybe(15, &mut map, "JOBS", |_| "-j%{max-jobs}");
            map
        })
    }

    pub fn uncached(&mut self) -> Yaml {
        list(self.subset(&ENVIRONMENT))
    }

    pub fn sandbox(&mut self) -> Map {
        let mut map = Map::default();
        self.maybe(30, &mut map, "build-uid", |it| it.pick(&["0", "1000", "'007'", "+5", "1_0"]));
        self.maybe(30, &mut map, "build-gid", |it| it.pick(&["0", "100", "'%{debug-on}'"]));
        self.maybe(30, &mut map, "build-os", |it| it.pick(&["Linux", "'%{system}'", "''"]));
        self.maybe(30, &mut map, "build-arch", |it| it.pick(&["'%{machine}'", "AMD64", "arm", "''"]));
        self.maybe(15, &mut map, "remote-apis-socket", |random| {
            let mut socket = entry("path", random.pick(&["/run/socket", "''", "'%{prefix}'"]));
            random.maybe(50, &mut socket, "action-cache-enable-update", Self::boolean);
            socket
        });
        map
    }

    pub fn split_rules(&mut self) -> Map {
        self.conditional(|random| {
            let mut map = Map::default();
            DOMAINS.iter().for_each(|it| random.maybe(25, &mut map, it, |it| it.list_layer(Self::scalars)));
            random.maybe(20, &mut map, "extra", Self::scalars);
            map
        })
    }

    fn public(&mut self) -> Map {
        let (mut bst, mut public) = (Map::default(), Map::default());
        self.maybe(60, &mut bst, "split-rules", Self::split_rules);
        self.maybe(30, &mut bst, "integration-commands", Self::scalars);
        self.maybe(20, &mut bst, "overlap-whitelist", Self::scalars);
        public.set_if(self.chance(80), "bst", bst);
        self.maybe(40, &mut public, "own", |random| {
            let key = random.pick(&["a", "B", "1", "true", "é", "😀", "\u{ff21}", "'%{lib}'", "' k '", "''"]);
            entry(key, random.scalar()).with("nested", list([random.scalars(), random.environment().into()]))
        });
        public
    }

    /// What any kind of element takes.
    pub fn sections(&mut self) -> Map {
        self.conditional(|random| {
            let mut map = Map::default();
            random.maybe(45, &mut map, "variables", Self::variables);
            random.maybe(45, &mut map, "environment", Self::environment);
            random.maybe(15, &mut map, "environment-nocache", Self::uncached);
            random.maybe(35, &mut map, "public", Self::public);
            random.maybe(15, &mut map, "sandbox", Self::sandbox);
            map
        })
    }

    /// The `config` of an element, or that of a project's overrides for its kind.
    pub fn config(&mut self, kind: &str) -> Map {
        self.conditional(|random| {
            let mut map = Map::default();
            let (lists, switches): (&[_], &[_]) = match kind {
                "manual" => (&STEPS, &[]),
                "script" => (&["commands"], &["root-read-only"]),
                "compose" => (&["include", "exclude"], &["integrate", "include-orphans"]),
                "filter" => (&["include", "exclude"], &["pass-integration", "include-orphans"]),
                _ => (&[], &[]),
            };
            lists.iter().for_each(|key| random.maybe(50, &mut map, key, |it| it.list_layer(Self::scalars)));
            switches.iter().for_each(|key| random.maybe(40, &mut map, key, Self::boolean));
            for key in ["source", "target"].into_iter().filter(|_| kind == "import") {
                random.maybe(40, &mut map, key, Self::scalar);
            }
            map
        })
    }

    /// The settings of a source that a project can give defaults for.
    pub fn source_settings(&mut self, kind: &str) -> Map {
        let mut map = Map::default();
        if kind == "tar" {
            self.maybe(40, &mut map, "base-dir", |it| it.pick(&["''", "'*'", "src-*", "'%{lib}'"]));
        } else {
            self.maybe(40, &mut map, "filename", |it| it.pick(&["name", "é.txt", "'%{size}'"]));
            self.maybe(40, &mut map, "executable", Self::boolean);
        }
        map
    }

    pub fn checksum(&mut self) -> String {
        format!("{:032x}{:032x}", self.0.u128(..), self.0.u128(..))
    }
}
