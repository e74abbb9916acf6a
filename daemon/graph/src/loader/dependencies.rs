//! An element's `depends`, `build-depends` and `runtime-depends`.

use bstd_base::{Error, Provenance, Result};
use bstd_format::{Mapping, Node, OrderedMap, Scalar, Text};

/// A dependency as an element's file declares it, before it is resolved.
#[derive(Clone)]
pub(super) struct DeclaredDependency {
    /// The name as it was written, with any junction in front.
    pub path: Text,
    pub build: bool,
    pub runtime: bool,
    pub strict: bool,
    /// Each `config`, with the number of filenames that share it.
    pub configs: Vec<(Mapping, usize)>,
    pub at: Provenance,
}

impl DeclaredDependency {
    /// Its name, if it is in the same project. An empty junction counts as none.
    pub fn local_name(&self) -> Option<&str> {
        Some(self.path.strip_prefix(':').unwrap_or(&self.path)).filter(|name| !name.contains(':'))
    }

    pub fn config_nodes(&self) -> Vec<Mapping> {
        self.configs.iter().map(|(node, _)| node.clone()).collect()
    }

    /// Merges another declaration of the same element into this one.
    pub fn merge(&mut self, other: Self) {
        self.build |= other.build;
        self.runtime |= other.runtime;
        self.strict |= other.strict;
        self.configs.extend(other.configs);
    }
}

pub(super) fn declared_in(element: &Mapping) -> Result<Vec<DeclaredDependency>> {
    let mut all = OrderedMap::<Text, DeclaredDependency>::default();
    for (key, needed) in
        [("build-depends", Some((true, false))), ("runtime-depends", Some((false, true))), ("depends", None)]
    {
        for entry in element.list(key)? {
            for dependency in parse(entry, needed)? {
                match all.get_mut(&dependency.path) {
                    Some(earlier) => earlier.merge(dependency),
                    None => drop(all.insert(dependency.path.clone(), dependency)),
                }
            }
        }
    }
    Ok(all.into_values().collect())
}

/// Parses one entry of a dependency list. `needed` is `(build, runtime)` if the list's own key decides that.
fn parse(entry: &Node, needed: Option<(bool, bool)>) -> Result<Vec<DeclaredDependency>> {
    let (build, runtime) = needed.unwrap_or((true, true));
    let plain = |path| DeclaredDependency {
        path,
        build,
        runtime,
        strict: false,
        configs: Vec::new(),
        at: entry.at().clone(),
    };
    let node = match entry {
        Node::Scalar(name) => return Ok(vec![plain(name.text.clone())]),
        Node::Mapping(node) => node,
        Node::Sequence(_) => {
            return Err(Error::invalid(entry.at(), "A dependency must be a name or a dictionary"));
        }
    };
    let names = match node.require("filename")? {
        Node::Sequence(names) => names.scalars()?,
        name => vec![name.scalar("filename")?],
    };
    // BuildStream checks the other keys once for each name.
    if names.is_empty() {
        return node.opt_str("junction").map(|_| Vec::new());
    }
    let keys = ["filename", "junction", "strict", "config", "type"];
    node.validate_keys(&keys[..keys.len() - usize::from(needed.is_some())])?;
    let (build, runtime) = match needed {
        Some(needed) => needed,
        None => node
            .choice("type", [("all", (true, true)), ("build", (true, false)), ("runtime", (false, true))])?,
    };
    let strict = node.boolean_or("strict", false)?;
    if let Some(setting) = node.get("strict").filter(|_| !strict) {
        return Err(Error::invalid(setting.at(), "'strict' can only be true: leave it out instead"));
    }
    if let Some(key) = ["config", "strict"].into_iter().find(|key| !build && node.contains(key)) {
        return Err(Error::invalid(
            node.require(key)?.at(),
            format!("'{key}' is only for build dependencies"),
        ));
    }
    let configs: Vec<_> =
        node.opt_mapping("config")?.map(|it| (it.clone(), names.len())).into_iter().collect();
    let junction = node.opt_str("junction")?;
    let declared = |name: &Scalar| {
        let path = match junction {
            Some(_) if name.text.contains(':') => {
                return Err(Error::invalid(
                    &name.at,
                    format!("{} names a junction, and so does 'junction'", name.text),
                ));
            }
            Some(junction) => format!("{junction}:{}", name.text).into(),
            None => name.text.clone(),
        };
        Ok(DeclaredDependency { build, runtime, strict, configs: configs.clone(), ..plain(path) })
    };
    names.into_iter().map(declared).collect()
}
