//! YAML values that remember where they were written. Clones share their contents until one is changed.

use std::sync::Arc;

use bstd_base::{Error, Provenance, Result};
use serde_json::Value;

use crate::OrderedMap;

pub type Text = Arc<str>;

/// A YAML value with its position in a file.
#[derive(Clone, Debug)]
pub enum Node {
    Scalar(Scalar),
    Sequence(Sequence),
    Mapping(Mapping),
}

/// A single value. It is always text: the caller decides whether to read it as a number or a boolean.
#[derive(Clone, Debug)]
pub struct Scalar {
    pub text: Text,
    pub at: Provenance,
}

/// A YAML list. It derefs to a slice of nodes.
#[derive(Clone, Debug, Default)]
pub struct Sequence {
    items: Arc<Vec<Node>>,
    pub at: Provenance,
}

/// A YAML dictionary, in the order it was written. The typed getters fail with the value's position.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    entries: Arc<OrderedMap<Text, Node>>,
    pub at: Provenance,
}

/// Removes what Python counts as white space, which includes the ASCII separators.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || ('\x1c'..='\x1f').contains(&c))
}

impl Node {
    pub fn at(&self) -> &Provenance {
        match self {
            Self::Scalar(node) => &node.at,
            Self::Sequence(node) => &node.at,
            Self::Mapping(node) => &node.at,
        }
    }

    fn mismatch(&self, what: &str, expected: &str) -> Error {
        Error::invalid(self.at(), format!("Value of '{what}' is not of the expected type '{expected}'"))
    }

    /// This node as a scalar. `what` names the value in the error.
    pub fn scalar(&self, what: &str) -> Result<&Scalar> {
        match self {
            Self::Scalar(node) => Ok(node),
            _ => Err(self.mismatch(what, "scalar")),
        }
    }

    pub fn sequence(&self, what: &str) -> Result<&Sequence> {
        match self {
            Self::Sequence(node) => Ok(node),
            _ => Err(self.mismatch(what, "list")),
        }
    }

    pub fn mapping(&self, what: &str) -> Result<&Mapping> {
        match self {
            Self::Mapping(node) => Ok(node),
            _ => Err(self.mismatch(what, "dict")),
        }
    }

    /// The plain data, in order.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Scalar(node) => node.text.as_ref().into(),
            Self::Sequence(node) => node.iter().map(Self::to_json).collect(),
            Self::Mapping(node) => node.to_json(),
        }
    }

    /// A synthetic node. Numbers and booleans become text as Python spells them.
    pub fn from_json(value: &Value) -> Self {
        match value {
            Value::Null => "".into(),
            Value::Bool(flag) => if *flag { "True" } else { "False" }.into(),
            Value::Number(number) => number.to_string().as_str().into(),
            Value::String(text) => text.as_str().into(),
            Value::Array(items) => items.iter().map(Self::from_json).collect::<Sequence>().into(),
            Value::Object(entries) => entries
                .iter()
                .map(|(key, value)| (key.as_str(), Self::from_json(value)))
                .collect::<Mapping>()
                .into(),
        }
    }

    /// Replaces the text of each scalar for which `change` returns some. `None` if none changed, so
    /// that untouched parts stay shared.
    pub(crate) fn map_scalars(
        &self,
        change: &impl Fn(&Scalar) -> Result<Option<Text>>,
    ) -> Result<Option<Self>> {
        Ok(match self {
            Self::Scalar(node) => change(node)?.map(|text| Scalar { text, at: node.at.clone() }.into()),
            Self::Mapping(node) => node.map_scalars(change)?.map(Self::Mapping),
            Self::Sequence(node) => {
                let mut copy: Option<Sequence> = None;
                for (index, item) in node.iter().enumerate() {
                    if let Some(item) = item.map_scalars(change)? {
                        copy.get_or_insert_with(|| node.clone()).items_mut()[index] = item;
                    }
                }
                copy.map(Self::Sequence)
            }
        })
    }
}

impl Scalar {
    pub fn new(text: &str, at: Provenance) -> Self {
        Self { text: trim(text).into(), at }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn mismatch(&self, what: &str, expected: &str) -> Error {
        Node::Scalar(self.clone()).mismatch(what, expected)
    }

    pub fn boolean(&self, what: &str) -> Result<bool> {
        match self.as_str() {
            "True" | "true" | "1" => Ok(true),
            "False" | "false" | "0" => Ok(false),
            _ => Err(self.mismatch(what, "boolean").hint("Write true or false.")),
        }
    }

    pub fn integer<T: TryFrom<i64>>(&self, what: &str) -> Result<T> {
        let number: i64 = self.text.replace('_', "").parse().map_err(|_| self.mismatch(what, "int"))?;
        T::try_from(number)
            .map_err(|_| Error::invalid(&self.at, format!("Value of '{what}' is out of range")))
    }

    /// The value that the text names among `choices`.
    pub fn choice<T: Copy>(&self, what: &str, choices: &[(&str, T)]) -> Result<T> {
        let names = || choices.iter().map(|(name, _)| *name);
        choices.iter().find(|(name, _)| *name == self.as_str()).map(|(_, value)| *value).ok_or_else(|| {
            let all = names().collect::<Vec<_>>().join(", ");
            Error::invalid(&self.at, format!("Value of '{what}' should be one of '{all}'"))
                .suggest(&self.text, names())
        })
    }

    /// A version written as `MAJOR.MINOR`; anything after a second dot is ignored.
    pub fn version(&self) -> Option<(u32, u32)> {
        let mut parts = self.text.split('.').map(|part| part.parse().ok());
        Some((parts.next()??, parts.next()??))
    }
}

impl Sequence {
    pub fn new(items: Vec<Node>, at: Provenance) -> Self {
        Self { items: Arc::new(items), at }
    }

    pub fn items_mut(&mut self) -> &mut Vec<Node> {
        Arc::make_mut(&mut self.items)
    }

    pub fn scalars(&self) -> Result<Vec<&Scalar>> {
        self.iter().map(|item| item.scalar("list item")).collect()
    }

    pub fn strings(&self) -> Result<Vec<String>> {
        self.iter().map(|item| Ok(item.scalar("list item")?.text.to_string())).collect()
    }
}

impl std::ops::Deref for Sequence {
    type Target = [Node];

    fn deref(&self) -> &[Node] {
        &self.items
    }
}

impl Mapping {
    pub fn new(entries: OrderedMap<Text, Node>, at: Provenance) -> Self {
        Self { entries: Arc::new(entries), at }
    }

    pub fn entries(&self) -> &OrderedMap<Text, Node> {
        &self.entries
    }

    pub fn entries_mut(&mut self) -> &mut OrderedMap<Text, Node> {
        Arc::make_mut(&mut self.entries)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Node)> {
        self.entries.iter().map(|(key, value)| (key.as_ref(), value))
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(AsRef::as_ref)
    }

    pub fn contains(&self, key: &str) -> bool {
        self.entries.contains_key(key)
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries.get(key)
    }

    /// Sets a key. One that exists keeps its place in the order.
    pub fn insert(&mut self, key: &str, value: impl Into<Node>) {
        self.entries_mut().insert(key.into(), value.into());
    }

    /// Sets a scalar, which takes over the position of the value that it replaces.
    pub fn set_text(&mut self, key: &str, text: &str) {
        let at = self.get(key).map(|old| old.at().clone()).unwrap_or_default();
        self.insert(key, Scalar::new(text, at));
    }

    pub fn remove(&mut self, key: &str) -> Option<Node> {
        self.contains(key).then(|| self.entries_mut().shift_remove(key))?
    }

    pub fn require(&self, key: &str) -> Result<&Node> {
        self.get(key).ok_or_else(|| {
            let error = Error::invalid(&self.at, format!("Dictionary did not contain expected key '{key}'"));
            match bstd_base::near_miss(key, self.keys()) {
                Some(near) => error.hint(format!("Is '{near}' meant to be '{key}'?")),
                None => error,
            }
        })
    }

    pub fn scalar(&self, key: &str) -> Result<&Scalar> {
        self.require(key)?.scalar(key)
    }

    pub fn opt_scalar(&self, key: &str) -> Result<Option<&Scalar>> {
        self.get(key).map(|node| node.scalar(key)).transpose()
    }

    pub fn str(&self, key: &str) -> Result<&str> {
        self.scalar(key).map(Scalar::as_str)
    }

    pub fn opt_str(&self, key: &str) -> Result<Option<&str>> {
        Ok(self.opt_scalar(key)?.map(Scalar::as_str))
    }

    pub fn boolean(&self, key: &str) -> Result<bool> {
        self.scalar(key)?.boolean(key)
    }

    pub fn boolean_or(&self, key: &str, default: bool) -> Result<bool> {
        self.opt_scalar(key)?.map_or(Ok(default), |node| node.boolean(key))
    }

    pub fn opt_integer<T: TryFrom<i64>>(&self, key: &str) -> Result<Option<T>> {
        self.opt_scalar(key)?.map(|node| node.integer(key)).transpose()
    }

    /// The value that `key` names among `choices`. The first choice is the default.
    pub fn choice<T: Copy, const N: usize>(&self, key: &str, choices: [(&str, T); N]) -> Result<T> {
        self.opt_scalar(key)?.map_or(Ok(choices[0].1), |node| node.choice(key, &choices))
    }

    pub fn opt_mapping(&self, key: &str) -> Result<Option<&Mapping>> {
        self.get(key).map(|node| node.mapping(key)).transpose()
    }

    /// The mapping under `key`, or an empty one.
    pub fn section(&self, key: &str) -> Result<Mapping> {
        Ok(self.opt_mapping(key)?.cloned().unwrap_or_default())
    }

    /// The items under `key`, or none.
    pub fn list(&self, key: &str) -> Result<&[Node]> {
        self.get(key).map_or(Ok(&[]), |node| node.sequence(key).map(|items| &items[..]))
    }

    /// The texts listed under `key`, or none.
    pub fn strings(&self, key: &str) -> Result<Vec<String>> {
        self.get(key).map_or(Ok(Vec::new()), |node| node.sequence(key)?.strings())
    }

    pub fn validate_keys(&self, valid: &[&str]) -> Result<()> {
        match self.iter().find(|(key, _)| !valid.contains(key)) {
            Some((key, value)) => Err(Error::invalid(value.at(), format!("Unexpected key: {key}"))
                .suggest(key, valid.iter().copied())),
            None => Ok(()),
        }
    }

    pub fn to_json(&self) -> Value {
        Value::Object(self.iter().map(|(key, value)| (key.to_owned(), value.to_json())).collect())
    }

    /// A copy without the white space that variable expansion left around values. BuildStream trims every
    /// node that it copies.
    pub fn trimmed(&self) -> Self {
        let change = |node: &Scalar| {
            let text = trim(&node.text);
            Ok((text.len() != node.text.len()).then(|| text.into()))
        };
        self.map_scalars(&change).ok().flatten().unwrap_or_else(|| self.clone())
    }

    pub(crate) fn map_scalars(
        &self,
        change: &impl Fn(&Scalar) -> Result<Option<Text>>,
    ) -> Result<Option<Self>> {
        let mut copy: Option<Self> = None;
        for (index, value) in self.entries.values().enumerate() {
            if let Some(value) = value.map_scalars(change)? {
                copy.get_or_insert_with(|| self.clone()).entries_mut()[index] = value;
            }
        }
        Ok(copy)
    }

    /// Whether `key` occurs in this mapping or anywhere below it.
    pub fn contains_key_recursive(&self, key: &str) -> bool {
        self.contains(key) || self.entries.values().any(|value| value.contains_key_recursive(key))
    }

    /// Calls `visit` on each mapping directly below this one, looking through lists, that `wanted` accepts.
    /// It is also told how many levels below this one that is.
    pub fn for_each_child(
        &mut self,
        wanted: &impl Fn(&Node) -> bool,
        visit: &mut impl FnMut(&mut Mapping, usize) -> Result<()>,
    ) -> Result<()> {
        fn enter(
            node: &mut Node,
            level: usize,
            wanted: &impl Fn(&Node) -> bool,
            visit: &mut impl FnMut(&mut Mapping, usize) -> Result<()>,
        ) -> Result<()> {
            if !wanted(node) {
                return Ok(());
            }
            match node {
                Node::Scalar(_) => Ok(()),
                Node::Mapping(mapping) => visit(mapping, level),
                Node::Sequence(list) => {
                    list.items_mut().iter_mut().try_for_each(|item| enter(item, level + 1, wanted, visit))
                }
            }
        }
        if !self.entries.values().any(wanted) {
            return Ok(());
        }
        self.entries_mut().values_mut().try_for_each(|value| enter(value, 1, wanted, visit))
    }
}

impl Node {
    /// Whether `key` occurs anywhere below this node.
    pub fn contains_key_recursive(&self, key: &str) -> bool {
        match self {
            Self::Scalar(_) => false,
            Self::Sequence(items) => items.iter().any(|item| item.contains_key_recursive(key)),
            Self::Mapping(mapping) => mapping.contains_key_recursive(key),
        }
    }
}

impl From<Scalar> for Node {
    fn from(node: Scalar) -> Self {
        Self::Scalar(node)
    }
}

impl From<Sequence> for Node {
    fn from(node: Sequence) -> Self {
        Self::Sequence(node)
    }
}

impl From<Mapping> for Node {
    fn from(node: Mapping) -> Self {
        Self::Mapping(node)
    }
}

impl From<&str> for Node {
    fn from(text: &str) -> Self {
        Scalar::new(text, Provenance::default()).into()
    }
}

impl<T: Into<Node>> FromIterator<T> for Sequence {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::new(items.into_iter().map(Into::into).collect(), Provenance::default())
    }
}

impl<'a, T: Into<Node>> FromIterator<(&'a str, T)> for Mapping {
    fn from_iter<I: IntoIterator<Item = (&'a str, T)>>(entries: I) -> Self {
        Self::new(
            entries.into_iter().map(|(key, value)| (key.into(), value.into())).collect(),
            Provenance::default(),
        )
    }
}
