//! Choosing files by the domains of an element's split rules.

use bstd_base::Result;
use bstd_format::Mapping;
use bstd_store::Glob;

/// Which domains of an artifact to take.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct SplitSelection {
    /// The domains to take. An empty list takes all.
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    /// Whether to take files that no domain claims.
    pub orphans: bool,
}

impl SplitSelection {
    pub const ALL: Self = Self { include: Vec::new(), exclude: Vec::new(), orphans: true };

    pub(crate) fn parse(config: &Mapping) -> Result<Self> {
        Ok(Self {
            include: config.strings("include")?,
            exclude: config.strings("exclude")?,
            orphans: config.boolean("include-orphans")?,
        })
    }

    pub fn takes_all(&self) -> bool {
        self.orphans && self.include.is_empty() && self.exclude.is_empty()
    }

    /// The test for an element with this public data; `None` if every path passes.
    pub(crate) fn filter(&self, public: &Mapping) -> Result<Option<SplitFilter>> {
        if self.takes_all() {
            return Ok(None);
        }
        let mut filter = SplitFilter {
            included: Vec::new(),
            excluded: Vec::new(),
            others: Vec::new(),
            orphans: self.orphans,
        };
        for (domain, rules) in split_rules(public)?.iter() {
            let named = |list: &[String]| list.iter().any(|name| name == domain);
            let globs = if named(&self.exclude) {
                &mut filter.excluded
            } else if self.include.is_empty() || named(&self.include) {
                &mut filter.included
            } else {
                &mut filter.others
            };
            globs.extend(rules.sequence(domain)?.scalars()?.iter().map(|rule| Glob::new(rule.as_str())));
        }
        Ok(Some(filter))
    }
}

pub(crate) fn split_rules(public: &Mapping) -> Result<Mapping> {
    public.section("bst")?.section("split-rules")
}

/// One element's split rules, compiled for a [`SplitSelection`].
pub(crate) struct SplitFilter {
    included: Vec<Glob>,
    excluded: Vec<Glob>,
    others: Vec<Glob>,
    orphans: bool,
}

impl SplitFilter {
    /// Whether to take `path`, which is relative to the artifact's root.
    pub fn keeps(&self, path: &str) -> bool {
        let path = format!("/{path}");
        let claim = |globs: &[Glob]| globs.iter().any(|glob| glob.matches(&path));
        !claim(&self.excluded) && (claim(&self.included) || (self.orphans && !claim(&self.others)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exclusion_wins_and_orphans_are_optional() {
        let public = "bst: {split-rules: {run: [/bin/*, /lib/*], devel: [/lib/*.a], doc: [/doc/**]}}";
        let public = bstd_format::parse_str("f", public).unwrap();
        let kept = |orphans| {
            let selection =
                SplitSelection { include: vec!["run".into()], exclude: vec!["devel".into()], orphans };
            let filter = selection.filter(&public).unwrap().unwrap();
            ["bin/sh", "lib/x.a", "doc/a/b", "etc/x"]
                .into_iter()
                .filter(|path| filter.keeps(path))
                .collect::<Vec<_>>()
        };
        assert_eq!(kept(false), ["bin/sh"]);
        assert_eq!(kept(true), ["bin/sh", "etc/x"]);
    }
}
