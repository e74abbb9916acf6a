//! A project's declared options, and the values given to them.

use std::fmt;

use bstd_base::platform::{HOST_SYSTEM, canonical_arch, host_arch};
use bstd_base::{Error, LoadReason, Provenance, Result};

use crate::{Mapping, Node, OrderedMap, check_symbol};

/// The value of a project option. `enum`, `arch` and `os` options all hold a `Choice`.
#[derive(Clone, Debug, PartialEq)]
pub enum OptionValue {
    Bool(bool),
    Choice(String),
    Flags(Vec<String>),
}

/// The value as a variable holds it.
impl fmt::Display for OptionValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => write!(out, "{}", u8::from(*flag)),
            Self::Choice(choice) => out.write_str(choice),
            Self::Flags(flags) => out.write_str(&flags.join(",")),
        }
    }
}

impl OptionValue {
    /// The value as `--option` takes it.
    pub fn as_argument(&self) -> String {
        if let Self::Bool(flag) = self { flag.to_string() } else { self.to_string() }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum OptionType {
    Bool,
    Enum,
    Flags,
    ElementMask,
    Arch,
    Os,
}

const TYPES: [(&str, OptionType); 6] = [
    ("bool", OptionType::Bool),
    ("enum", OptionType::Enum),
    ("flags", OptionType::Flags),
    ("element-mask", OptionType::ElementMask),
    ("arch", OptionType::Arch),
    ("os", OptionType::Os),
];

/// One entry of the `options` section of `project.conf`, with its current value.
pub struct DeclaredOption {
    pub name: String,
    /// Its `type`, as written.
    pub kind: String,
    pub description: String,
    pub variable: Option<String>,
    pub allowed: Vec<String>,
    pub default: OptionValue,
    pub value: OptionValue,
    at: Provenance,
}

/// A project's options. Each `set_from_*` call overrides the values set before it.
pub struct Options(OrderedMap<String, DeclaredOption>);

impl Options {
    /// Reads the `options` section. `elements` lists the project's elements, for masks.
    pub fn declare(section: &Mapping, elements: &dyn Fn() -> Vec<String>) -> Result<Self> {
        let declare = |(name, node): (&str, &Node)| {
            Ok((name.to_owned(), DeclaredOption::new(name, node.mapping(name)?, elements)?))
        };
        section.iter().map(declare).collect::<Result<_>>().map(Self)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The options, in the order of their declaration.
    pub fn iter(&self) -> impl Iterator<Item = &DeclaredOption> {
        self.0.values()
    }

    fn unknown(&self, name: &str, place: &str) -> Error {
        Error::load(LoadReason::InvalidData, format!("Unknown option '{name}' specified{place}"))
            .suggest(name, self.0.keys().map(String::as_str))
    }

    /// Takes values from a junction or from the user's configuration.
    pub fn set_from_yaml(&mut self, values: &Mapping) -> Result<()> {
        values.iter().try_for_each(|(name, node)| self.set_from_node(name, node))
    }

    /// Takes a value from a preset, where flags may also be written as on the command line.
    pub fn set_from_preset(&mut self, name: &str, node: &Node) -> Result<()> {
        match (self.0.get(name).map(|option| &option.value), node) {
            (Some(OptionValue::Flags(_)), Node::Scalar(text)) => {
                self.set_from_text(name, text.as_str()).map_err(|error| error.at(node.at()))
            }
            _ => self.set_from_node(name, node),
        }
    }

    fn set_from_node(&mut self, name: &str, node: &Node) -> Result<()> {
        let Some(option) = self.0.get_mut(name) else { return Err(self.unknown(name, "").at(node.at())) };
        let value = match option.value {
            OptionValue::Bool(_) => OptionValue::Bool(node.scalar(name)?.boolean(name)?),
            OptionValue::Choice(_) => OptionValue::Choice(node.scalar(name)?.text.to_string()),
            OptionValue::Flags(_) => sorted_flags(node.sequence(name)?.strings()?),
        };
        option.set(value).map_err(|error| error.at(node.at()))
    }

    /// Takes a value from the command line.
    pub fn set_from_text(&mut self, name: &str, text: &str) -> Result<()> {
        let Some(option) = self.0.get_mut(name) else {
            return Err(self.unknown(name, " on the command line"));
        };
        let value = match (&option.value, text) {
            (OptionValue::Bool(_), "True" | "true") => OptionValue::Bool(true),
            (OptionValue::Bool(_), "False" | "false") => OptionValue::Bool(false),
            (OptionValue::Bool(_), _) => {
                let message = format!("Invalid value for boolean option {name}: {text}");
                return Err(Error::load(LoadReason::InvalidData, message).hint("Write true or false."));
            }
            (OptionValue::Choice(_), _) => OptionValue::Choice(text.to_owned()),
            (OptionValue::Flags(_), "") => OptionValue::Flags(Vec::new()),
            (OptionValue::Flags(_), _) => {
                sorted_flags(text.split(',').map(|flag| flag.split_whitespace().collect()).collect())
            }
        };
        option.set(value)
    }

    /// Sets the variables that options are exported to.
    pub fn export(&self, variables: &mut Mapping) {
        for option in self.0.values() {
            if let Some(variable) = &option.variable {
                variables.set_text(variable, &option.value.to_string());
            }
        }
    }

    /// The final value of each option, checked against its allowed values. This is where a host that an `arch`
    /// or `os` option does not list is refused.
    pub fn resolved_values(&self) -> Result<Vec<(String, OptionValue)>> {
        let checked = |option: &DeclaredOption| {
            option.check(&option.value).map_err(|error| error.at(&option.at))?;
            Ok((option.name.clone(), option.value.clone()))
        };
        self.0.values().map(checked).collect()
    }
}

fn sorted_flags(mut flags: Vec<String>) -> OptionValue {
    flags.sort();
    OptionValue::Flags(flags)
}

impl DeclaredOption {
    fn new(name: &str, node: &Mapping, elements: &dyn Fn() -> Vec<String>) -> Result<Self> {
        check_symbol(name, "option name", false, &node.at)?;
        let kind = node.scalar("type")?.choice("type", &TYPES)?;
        let description = node.str("description")?.to_owned();
        let variable = node.opt_scalar("variable")?;
        if let Some(variable) = variable {
            check_symbol(variable.as_str(), "variable name", true, &variable.at)?;
        }
        let own_keys: &[&str] = match kind {
            OptionType::Bool | OptionType::ElementMask => &["default"],
            OptionType::Enum | OptionType::Flags => &["default", "values"],
            OptionType::Arch | OptionType::Os => &["values"],
        };
        node.validate_keys(&[&["type", "description", "variable"], own_keys].concat())?;

        let allowed = if kind == OptionType::ElementMask { elements() } else { node.strings("values")? };
        if allowed.is_empty() && kind != OptionType::Bool {
            return Err(Error::invalid(&node.at, format!("No values specified for option '{name}'")));
        }
        let value = match kind {
            OptionType::Bool => OptionValue::Bool(node.boolean("default")?),
            OptionType::Enum => OptionValue::Choice(node.str("default")?.to_owned()),
            // BuildStream sorts given flags but not default ones, and the order reaches cache keys.
            OptionType::Flags | OptionType::ElementMask => OptionValue::Flags(node.strings("default")?),
            OptionType::Arch => OptionValue::Choice(host_arch_value(name, node)?),
            OptionType::Os => OptionValue::Choice(HOST_SYSTEM.to_owned()),
        };
        let variable = variable.map(|variable| variable.text.to_string());
        let option = Self {
            name: name.to_owned(),
            kind: node.str("type")?.to_owned(),
            description,
            variable,
            allowed,
            default: value.clone(),
            value,
            at: node.at.clone(),
        };
        if let Some(default) = node.get("default") {
            option.check(&option.value).map_err(|error| error.at(default.at()))?;
        }
        Ok(option)
    }

    fn set(&mut self, value: OptionValue) -> Result<()> {
        self.check(&value)?;
        self.value = value;
        Ok(())
    }

    fn check(&self, value: &OptionValue) -> Result<()> {
        let words = match value {
            OptionValue::Bool(_) => &[],
            OptionValue::Choice(choice) => std::slice::from_ref(choice),
            OptionValue::Flags(flags) => flags.as_slice(),
        };
        match words.iter().find(|word| !self.allowed.contains(word)) {
            Some(word) => Err(Error::load(
                LoadReason::InvalidData,
                format!("Invalid value for option '{}': {word}", self.name),
            )
            .detail(format!("Valid values: {}", self.allowed.join(", ")))
            .suggest(word, self.allowed.iter().map(String::as_str))),
            None => Ok(()),
        }
    }
}

/// The first of an `arch` option's values that means this machine.
fn host_arch_value(name: &str, node: &Mapping) -> Result<String> {
    let mut spelling = None;
    for value in node.require("values")?.sequence("values")?.scalars()? {
        let Some(arch) = canonical_arch(value.as_str()) else {
            let message =
                format!("Invalid value for arch option '{name}': Unknown architecture: {}", value.text);
            return Err(Error::invalid(&value.at, message));
        };
        spelling = spelling.or((arch == host_arch()).then_some(value.as_str()));
    }
    Ok(spelling.unwrap_or(host_arch()).to_owned())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::parse_str;

    fn declare(text: &str) -> Result<Options> {
        Options::declare(&parse_str("f", text).unwrap(), &|| vec!["a.bst".to_owned()])
    }

    fn exported(options: &Options) -> serde_json::Value {
        let mut variables = Mapping::default();
        options.export(&mut variables);
        variables.to_json()
    }

    #[test]
    fn only_given_flags_are_sorted() {
        let mut options =
            declare("f: {type: flags, description: d, variable: v, values: [a, b], default: [b, a]}")
                .unwrap();
        assert_eq!(exported(&options), json!({"v": "b,a"}));
        options.set_from_text("f", "b, a").unwrap();
        assert_eq!(exported(&options), json!({"v": "a,b"}));
    }

    #[test]
    fn a_foreign_host_needs_a_value() {
        let mut options = declare("os: {type: os, description: d, values: [AIX]}").unwrap();
        assert!(options.resolved_values().is_err());
        options.set_from_text("os", "AIX").unwrap();
        assert_eq!(
            options.resolved_values().unwrap(),
            [("os".to_owned(), OptionValue::Choice("AIX".into()))]
        );
    }

    #[test]
    fn masks_allow_only_elements() {
        assert!(declare("m: {type: element-mask, description: d, default: [a.bst]}").is_ok());
        assert!(declare("m: {type: element-mask, description: d, default: [b.bst]}").is_err());
    }
}
