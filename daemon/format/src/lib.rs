//! BuildStream's YAML format: parsing, composition, options, conditionals, variables, and editing in place.
//!
//! - A [`Node`] is a [`Scalar`], a [`Sequence`] or a [`Mapping`], with the file position that it was written
//!   at.
//! - [`Options`] are a project's declared options. [`Conditions`] resolves `(?)` and `(!)` against their
//!   values.
//! - [`Variables`] expands `%{name}`.
//! - [`edit`] changes keys of a file and keeps its other bytes. [`to_yaml`] writes new text.
//! - An [`Outline`] gives an editor the range of each key and value, even in a file that does not parse.
//!
//! The loader takes a file through [`decode`], [`parse()`], [`Conditions::apply`], [`Mapping::compose`] over
//! its defaults, and [`Variables::expand`]. It resolves `(@)` includes itself, since they need other files.
//!
//! Invariants:
//! - Nothing here reads a file. Callers hand in text.
//! - Every scalar is text, and every mapping keeps its order, as in BuildStream.
//! - Clones of a node share their contents until one is changed.
//! - Input is bounded: a file by [`YamlSize::LIMIT`], a condition and an expansion by limits of their own.

mod compose;
mod conditions;
pub mod edit;
mod emit;
mod encoding;
mod events;
mod fault;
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
pub use fault::fault_location;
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
