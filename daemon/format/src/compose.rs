//! Layering one mapping over another, with the list directives `(<)`, `(>)` and `(=)`.

use bstd_base::{Error, LoadReason, Result};

use crate::{Mapping, Node, Sequence};

const PREPEND: &str = "(<)";
const APPEND: &str = "(>)";
const REPLACE: &str = "(=)";
const DIRECTIVES: [&str; 3] = [PREPEND, APPEND, REPLACE];

impl Mapping {
    /// Lays `layer` over this mapping: mappings merge, and other values replace.
    pub fn compose(&mut self, layer: &Mapping) -> Result<()> {
        for (key, value) in layer.entries() {
            match self.entries_mut().get_mut(key) {
                Some(existing) => compose_value(existing, key, value)?,
                None => {
                    check_directives(value)?;
                    self.entries_mut().insert(key.clone(), value.clone());
                }
            }
        }
        if !layer.at.is_synthetic() {
            self.at = layer.at.clone();
        }
        Ok(())
    }

    /// Lays this mapping over `base`, keeping its own position and key order.
    pub fn compose_over(&mut self, mut base: Mapping) -> Result<()> {
        base.compose(self)?;
        self.entries_mut().extend(base.entries().iter().map(|(key, value)| (key.clone(), value.clone())));
        Ok(())
    }

    /// The result of composing `layers` in order, in which every list directive must have found its list.
    pub fn layered<'a>(layers: impl IntoIterator<Item = &'a Mapping>) -> Result<Mapping> {
        let mut layers = layers.into_iter();
        let mut result = layers.next().cloned().unwrap_or_default();
        layers.try_for_each(|layer| result.compose(layer))?;
        result.check_composed()?;
        Ok(result)
    }

    /// Each plain list here that would discard one of `base` with items in it, and that list.
    pub fn replaced_lists(&self, base: &Mapping) -> Vec<(Sequence, Sequence)> {
        let compare = |(key, value): (&str, &Node)| match (value, base.get(key)) {
            (Node::Sequence(new), Some(Node::Sequence(old))) if !old.is_empty() && !key.starts_with('(') => {
                vec![(new.clone(), old.clone())]
            }
            (Node::Mapping(new), Some(Node::Mapping(old))) => new.replaced_lists(old),
            _ => Vec::new(),
        };
        self.iter().flat_map(compare).collect()
    }

    /// Refuses a list directive that had no list to act on.
    pub fn check_composed(&self) -> Result<()> {
        fn check(node: &Node) -> Result<()> {
            match node {
                Node::Scalar(_) => Ok(()),
                Node::Sequence(items) => items.iter().try_for_each(check),
                Node::Mapping(mapping) => mapping.check_composed(),
            }
        }
        self.iter().try_for_each(|(key, value)| {
            if DIRECTIVES.contains(&key) {
                let message = format!("There is no list for '{key}' to change");
                return Err(Error::load(LoadReason::TrailingListDirective, message).at(value.at()));
            }
            check(value)
        })
    }

    fn is_list_edit(&self) -> Result<bool> {
        let directives = self.keys().filter(|key| DIRECTIVES.contains(key)).count();
        if directives > 0 && directives < self.entries().len() {
            return Err(Error::invalid(&self.at, "List directives cannot be mixed with other keys"));
        }
        Ok(directives > 0)
    }
}

fn check_directives(value: &Node) -> Result<()> {
    match value {
        Node::Mapping(mapping) if !mapping.is_list_edit()? => {
            mapping.entries().values().try_for_each(check_directives)
        }
        _ => Ok(()),
    }
}

fn compose_value(existing: &mut Node, key: &str, value: &Node) -> Result<()> {
    match (&mut *existing, value) {
        (Node::Scalar(_), Node::Scalar(_)) => *existing = value.clone(),
        // Conditionals of an included file and of its includer both apply.
        (Node::Sequence(old), Node::Sequence(new)) if key == "(?)" => old.items_mut().extend_from_slice(new),
        (Node::Sequence(_), Node::Sequence(_)) => *existing = value.clone(),
        (Node::Mapping(old), Node::Sequence(_)) if old.is_list_edit()? => *existing = value.clone(),
        (Node::Sequence(list), Node::Mapping(edit)) if edit.is_list_edit()? => edit_list(list, edit)?,
        (Node::Mapping(old), Node::Mapping(new)) if !new.is_list_edit()? => old.compose(new)?,
        (Node::Mapping(old), Node::Mapping(edit)) if old.is_list_edit()? => merge_edits(old, edit)?,
        _ => {
            let message = format!(
                "Cannot compose '{key}': {} cannot go over {} at {}",
                describe(value),
                describe(existing),
                existing.at()
            );
            return Err(Error::load(LoadReason::IllegalComposite, message).at(value.at()));
        }
    }
    Ok(())
}

fn describe(node: &Node) -> &'static str {
    match node {
        Node::Scalar(_) => "a single value",
        Node::Sequence(_) => "a list",
        Node::Mapping(mapping) if mapping.is_list_edit().unwrap_or(false) => "a list directive",
        Node::Mapping(_) => "a dictionary",
    }
}

fn edit_list(list: &mut Sequence, edit: &Mapping) -> Result<()> {
    let middle = if edit.contains(REPLACE) { edit.list(REPLACE)? } else { &list[..] };
    *list = Sequence::new([edit.list(PREPEND)?, middle, edit.list(APPEND)?].concat(), list.at.clone());
    Ok(())
}

/// Folds `later` into `earlier`, so that applying the result equals applying one after the other.
fn merge_edits(earlier: &mut Mapping, later: &Mapping) -> Result<()> {
    let replaces = later.contains(REPLACE);
    for directive in [REPLACE, PREPEND, APPEND] {
        let Some(at) = later.get(directive).or(earlier.get(directive)).map(|node| node.at().clone()) else {
            continue;
        };
        let kept = if replaces { &[] } else { earlier.list(directive)? };
        let added = later.list(directive)?;
        let items = if directive == PREPEND { [added, kept] } else { [kept, added] }.concat();
        earlier.insert(directive, Sequence::new(items, at));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::parse_str;

    fn layered(layers: &[&str]) -> Result<Value> {
        let layers: Vec<_> = layers.iter().map(|text| parse_str("f", text).unwrap()).collect();
        Mapping::layered(&layers).map(|result| result.to_json())
    }

    #[test]
    fn mappings_merge_and_lists_replace() {
        let result = layered(&["a: {x: 1, y: [1]}", "a: {y: [2], z: 3}"]).unwrap();
        assert_eq!(result, json!({"a": {"x": "1", "y": ["2"], "z": "3"}}));
    }

    #[test]
    fn merged_edits_equal_edits_applied_in_turn() {
        let edits = [
            "l: {(<): [a]}",
            "l: {(>): [b]}",
            "l: {(=): [c]}",
            "l: {(<): [d], (=): [e], (>): [f]}",
            "l: [g]",
        ];
        for first in edits {
            for second in edits {
                let mut merged = parse_str("f", first).unwrap();
                merged.compose(&parse_str("f", second).unwrap()).unwrap();
                let at_once = Mapping::layered([&parse_str("f", "l: [x]").unwrap(), &merged]).unwrap();
                assert_eq!(at_once.to_json(), layered(&["l: [x]", first, second]).unwrap());
            }
        }
        assert_eq!(layered(&["l: [x]", edits[0], edits[1]]).unwrap(), json!({"l": ["a", "x", "b"]}));
    }

    #[test]
    fn mismatches_are_refused() {
        for (base, layer) in
            [("a: 1", "a: [1]"), ("a: [1]", "a: 1"), ("a: 1", "a: {b: 1}"), ("a: {b: 1}", "a: {(>): [1]}")]
        {
            assert!(layered(&[base, layer]).unwrap_err().is(LoadReason::IllegalComposite));
        }
        assert!(layered(&["", "a: {(>): [1]}"]).unwrap_err().is(LoadReason::TrailingListDirective));
        assert!(layered(&["", "a: {b: {(>): [1], c: 2}}"]).unwrap_err().is(LoadReason::InvalidData));
    }
}
