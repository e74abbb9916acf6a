//! The places where two JSON documents differ.

use serde_json::Value;

/// One scalar that differs.
#[derive(Debug, PartialEq)]
pub(super) struct JsonChange {
    /// The keys that lead to it. List indexes are left out.
    pub path: Vec<String>,
    pub before: Option<String>,
    pub after: Option<String>,
}

pub(super) fn differences(old: &Value, new: &Value) -> Vec<JsonChange> {
    let mut changes = Vec::new();
    compare(old, new, &[], &mut changes);
    changes
}

fn compare(old: &Value, new: &Value, path: &[String], changes: &mut Vec<JsonChange>) {
    use Value::{Array, Null, Object};
    match (old, new) {
        _ if old == new => {}
        (Object(_) | Null, Object(_) | Null) => {
            let keys = |value: &Value| {
                value.as_object().into_iter().flat_map(|it| it.keys().cloned()).collect::<Vec<_>>()
            };
            let mut keys = [keys(old), keys(new)].concat();
            keys.sort();
            keys.dedup();
            for key in keys {
                compare(&old[&key], &new[&key], &[path, std::slice::from_ref(&key)].concat(), changes);
            }
        }
        (Array(_) | Null, Array(_) | Null) => {
            let [old, new] = [old, new].map(|list| list.as_array().map_or(&[][..], Vec::as_slice));
            aligned(old, new).for_each(|(_, old, new)| compare(old, new, path, changes));
        }
        _ => {
            let text = |value: &Value| match value {
                Null => None,
                Value::String(text) => Some(text.clone()),
                other => Some(other.to_string()),
            };
            changes.push(JsonChange { path: path.to_vec(), before: text(old), after: text(new) });
        }
    }
}

/// Pairs the items between the lists' common prefix and suffix. Yields the index, the old item and the new
/// one.
pub(super) fn aligned<'a>(
    old: &'a [Value],
    new: &'a [Value],
) -> impl Iterator<Item = (usize, &'a Value, &'a Value)> {
    let start = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let (old, new) = (&old[start..], &new[start..]);
    let end = old.iter().rev().zip(new.iter().rev()).take_while(|(old, new)| old == new).count();
    let (old, new) = (&old[..old.len() - end], &new[..new.len() - end]);
    let item = |list: &'a [Value], position| list.get(position).unwrap_or(&Value::Null);
    (0..old.len().max(new.len()))
        .map(move |position| (start + position, item(old, position), item(new, position)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_inserted_item_does_not_shift_the_others() {
        let change = JsonChange { path: vec!["list".into()], before: None, after: Some("b".into()) };
        assert_eq!(
            differences(&json!({"list": ["a", "c", "d"]}), &json!({"list": ["a", "b", "c", "d"]})),
            [change]
        );
    }
}
