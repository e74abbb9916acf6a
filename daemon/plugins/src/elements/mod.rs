//! The core element kinds.
//!
//! - [`BuildElement`] is `manual`, and also runs every Python kind that overrides nothing of its base class.
//! - [`ScriptElement`] is `script`. Both stage their dependencies through `layout`.
//! - `import`, `stack`, `compose` and `filter` rearrange trees. Only `compose` runs commands, to integrate.
//! - `placeholder` has `junction` and `link`, which only the loader acts on.
//!
//! [`core_kind`] looks a name up in [`KINDS`], which gives each kind its traits, its defaults and a
//! `configure` function. That function returns the [`Element`] that is later staged and assembled.
//!
//! Invariant: each `unique_key` and artifact version is that of BuildStream's plugin, or cache keys would
//! differ.

mod build_element;
mod compose;
mod filter;
mod import;
mod layout;
mod placeholder;
mod script_element;
mod stack;

use std::sync::{Arc, LazyLock};

use bstd_base::Result;
use bstd_format::{Mapping, parse_str};
pub use build_element::BuildElement;
pub use script_element::ScriptElement;

use crate::{Element, ElementKind, ElementSetup, ElementTraits};

pub const JUNCTION: &str = "junction";
pub const LINK: &str = "link";

type Configure = fn(&ElementSetup) -> Result<Box<dyn Element>>;

struct CoreKind {
    traits: ElementTraits,
    defaults: Mapping,
    configure: Configure,
}

impl ElementKind for CoreKind {
    fn traits(&self) -> ElementTraits {
        self.traits
    }

    fn defaults(&self) -> &Mapping {
        &self.defaults
    }

    fn configure(&self, setup: &ElementSetup) -> Result<Box<dyn Element>> {
        (self.configure)(setup)
    }
}

static KINDS: LazyLock<Vec<(&str, Arc<dyn ElementKind>)>> = LazyLock::new(|| {
    let kinds: [(&str, ElementTraits, &str, Configure); 8] = [
        ("manual", ElementTraits::DEFAULT, build_element::MANUAL_DEFAULTS, build_element::configure),
        ("script", script_element::TRAITS, script_element::DEFAULTS, script_element::configure),
        ("import", ElementTraits::DEFAULT, import::DEFAULTS, import::configure),
        ("stack", stack::TRAITS, "", stack::configure),
        ("compose", compose::TRAITS, compose::DEFAULTS, compose::configure),
        ("filter", filter::TRAITS, filter::DEFAULTS, filter::configure),
        (JUNCTION, placeholder::JUNCTION_TRAITS, "", placeholder::configure_junction),
        (LINK, placeholder::LINK_TRAITS, "", placeholder::configure_link),
    ];
    let kind = |(name, traits, defaults, configure)| {
        let defaults = parse_str(&format!("{name}.yaml"), defaults).expect("built-in defaults are valid");
        (name, Arc::new(CoreKind { traits, defaults, configure }) as Arc<dyn ElementKind>)
    };
    kinds.into_iter().map(kind).collect()
});

pub fn core_kind(name: &str) -> Option<Arc<dyn ElementKind>> {
    KINDS.iter().find(|(known, _)| *known == name).map(|(_, kind)| kind.clone())
}

pub fn core_names() -> impl Iterator<Item = &'static str> {
    KINDS.iter().map(|(name, _)| *name)
}

fn sorted(names: &[String]) -> Vec<&String> {
    let mut names: Vec<_> = names.iter().collect();
    names.sort();
    names
}

/// Commands as a script that shows each, and stops at the first to fail.
fn shell_script<'a>(commands: impl IntoIterator<Item = &'a String>) -> String {
    commands.into_iter().map(|command| format!("(set -ex; {command}\n) || exit 1\n")).collect()
}
