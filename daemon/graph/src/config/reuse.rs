//! `reuse` in `bstd.yaml`: when an earlier result stands in for running a command.

use bstd_base::Result;
use bstd_format::{Mapping, OrderedMap};

pub(super) const ELEMENTS: &str = "elements";
pub(super) const REUSE: &str = "reuse";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Reuse {
    /// If all that the command read is the same.
    #[default]
    Reads,
    /// If all that was staged is the same.
    Content,
    Off,
}

/// The choice for the whole project, and those for single elements.
#[derive(Clone, Debug, Default)]
pub struct ReuseSettings {
    default: Reuse,
    elements: OrderedMap<String, Reuse>,
}

impl ReuseSettings {
    pub(super) fn parse(root: &Mapping) -> Result<Self> {
        let choice = |node: &Mapping| {
            node.choice(REUSE, [("reads", Reuse::Reads), ("content", Reuse::Content), ("off", Reuse::Off)])
        };
        let mut settings = Self { default: choice(root)?, elements: OrderedMap::default() };
        for (name, node) in root.section(ELEMENTS)?.iter() {
            let node = node.mapping(name)?;
            node.validate_keys(&[REUSE])?;
            if node.get(REUSE).is_some() {
                settings.elements.insert(name.to_owned(), choice(node)?);
            }
        }
        Ok(settings)
    }

    /// The choice for an element, by its name with any junctions.
    pub fn of(&self, element: &str) -> Reuse {
        self.elements.get(element).copied().unwrap_or(self.default)
    }
}
