//! The size of a YAML document, and the limits on it.

use crate::{Mapping, Node};

/// How large a document is, by each measure that has a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct YamlSize {
    /// Bytes of text in keys and scalars.
    pub bytes: usize,
    /// The number of scalars, lists and mappings. Keys do not count.
    pub values: usize,
    /// How many lists and mappings the innermost value is in.
    pub depth: usize,
}

impl YamlSize {
    /// The limit for one file, and for all that one file includes. The bound on depth makes it safe to
    /// recurse over nodes.
    pub const LIMIT: Self = Self { bytes: 64 << 20, values: 1_000_000, depth: 100 };

    pub fn of(mapping: &Mapping) -> Self {
        Self::of_collection(mapping.iter())
    }

    fn of_collection<'a>(members: impl Iterator<Item = (&'a str, &'a Node)>) -> Self {
        members.fold(Self { values: 1, ..Self::default() }, |whole, (key, value)| {
            let part = match value {
                Node::Scalar(scalar) => Self { bytes: scalar.text.len(), values: 1, depth: 0 },
                Node::Sequence(items) => Self::of_list(items),
                Node::Mapping(mapping) => Self::of(mapping),
            };
            whole.with(Self { bytes: part.bytes + key.len(), ..part }, 1)
        })
    }

    fn of_list(items: &[Node]) -> Self {
        Self::of_collection(items.iter().map(|item| ("", item)))
    }

    /// This size plus that of `part`, which is nested `level` lists and mappings deep.
    pub fn with(self, part: Self, level: usize) -> Self {
        Self {
            bytes: self.bytes + part.bytes,
            values: self.values + part.values,
            depth: self.depth.max(level + part.depth),
        }
    }

    /// Describes the first limit that this size exceeds, if any.
    pub fn exceeded_limit(self) -> Option<String> {
        let Self { bytes, values, depth } = Self::LIMIT;
        if self.bytes > bytes {
            Some(format!("more than {} MiB of text", bytes >> 20))
        } else if self.values > values {
            Some(format!("more than {values} values"))
        } else {
            (self.depth > depth).then(|| format!("values nested more than {depth} levels deep"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_levels_count() {
        let root = crate::parse_str("f", "ab: [c, {d: efg}]\nh: []").unwrap();
        assert_eq!(YamlSize::of(&root), YamlSize { bytes: 8, values: 6, depth: 3 });
    }
}
