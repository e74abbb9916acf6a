//! BuildStream's YAML format: nodes with provenance, composition, options, variables and key text.
//!
//! Nothing here reads a file. Callers hand in text.

mod compose;
mod conditions;
pub mod edit;
mod emit;
mod encoding;
mod events;
mod jinja;
mod node;
mod options;
mod outline;
mod parse;
#[cfg(test)]
mod properties;
mod size;
mod symbol;
mod variables;

pub use conditions::Conditions;
pub use emit::to_yaml;
pub use encoding::decode;
pub use node::{Mapping, Node, Scalar, Sequence, Text};
pub use options::{DeclaredOption, OptionValue, Options};
pub use outline::{Outline, Position, YamlToken};
pub use parse::{parse, parse_str};
pub use size::YamlSize;
pub use symbol::check_symbol;
pub use variables::{Expander, Variables};

/// An insertion-ordered map, as every mapping in the format is.
pub type OrderedMap<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;

/// The newest version of the format, and of the plugin API, that is understood.
pub const FORMAT_VERSION: (u32, u32) = (2, 8);
