//! What holds for any file, however damaged.

use bstd_base::{LoadReason, key};
use bstd_mutation::{check_bytes, check_texts};
use serde_json::{Value, json};

use crate::edit::{self, Edit, MappingPath};
use crate::{
    Conditions, Mapping, Node, OptionValue, Options, Outline, Variables, YamlSize, decode, parse_str, to_yaml,
};

const SAMPLES: [&str; 5] = [
    "kind: tar # é\nsources:\n- url: 'a:b'\n  ref: \"1\\u00e9\"\n- {ref: [x, y: z], k: }\n\n(@): i.yml\n",
    "%YAML 1.1\n---\na: |+2\n   x\n\nb: >-\n  y\n  z\n? ref\n: !!str d\ne: !!map\n  f: g\n    h\n...\n",
    "\u{feff}l:\r\n  (>): [a]\r\n(?):\r\n- on:\r\n    l: {(<): [b]}\r\n    ref: r\r\n- not on: {(!): no}",
    "a: '%{b}/%{c-d}'\nb: x%{c-d}%\nc-d: '%{ y}'\nnotparallel: true\nj: -j%{max-jobs}\n",
    "f: {type: flags, description: d, values: [a, b], default: [a]}\no: {type: bool, description: d, default: 1}",
];

/// Runs `property` on the damaged samples that still parse.
fn check_documents(mut property: impl FnMut(&str, Mapping)) {
    check_texts(&SAMPLES, 4000, |text| {
        parse_str("f", text).into_iter().for_each(|root| property(text, root))
    });
}

#[test]
fn a_file_parses_or_is_refused_with_its_line() {
    check_bytes(&SAMPLES, 5000, |bytes| match decode(bytes, "f").and_then(|text| parse_str("f", &text)) {
        Ok(root) => assert_eq!(YamlSize::of(&root).exceeded_limit(), None),
        Err(error) => {
            assert!(error.is(LoadReason::InvalidYaml) && error.message.starts_with("f [line "), "{error}")
        }
    });
}

#[test]
fn line_ends_and_a_byte_order_mark_change_nothing() {
    check_texts(&SAMPLES, 2000, |text| {
        let read = |text: &str| parse_str("f", text).ok().map(|root| root.to_json());
        let clean = text.replace('\r', "");
        for saved in [
            format!("\u{feff}{clean}"),
            clean.replace('\n', "\r\n"),
            clean.replace('\n', "\r"),
            clean.clone() + "\n",
        ] {
            assert_eq!(read(&saved), read(&clean), "{saved:?}");
        }
    });
}

#[test]
fn what_is_written_reads_back() {
    check_documents(|_, root| {
        let data = root.to_json();
        assert_eq!(parse_str("f", &to_yaml(&data)).unwrap().to_json(), data);
        assert_eq!(serde_json::from_str::<Value>(&key::text(&data)).unwrap(), data);
    });
}

#[test]
fn an_outline_has_the_values_of_the_file() {
    check_texts(&SAMPLES, 4000, |text| {
        let outline = Outline::new(text);
        for token in &outline.tokens {
            assert!(token.range.start <= token.range.end && !outline.text_by_line(&token.range).is_empty());
        }
        let root = parse_str("f", text).unwrap_or_default();
        for scalar in
            root.iter().filter_map(|(_, value)| value.scalar("").ok()).filter(|it| !it.text.is_empty())
        {
            let start = outline.position(&scalar.at);
            assert!(outline.tokens.iter().any(|token| token.range.start == start), "{scalar:?}");
        }
    });
}

#[test]
fn an_edit_is_exact_or_refused() {
    check_documents(|text, root| {
        for value in [Some(json!("a: b")), Some(json!([{"c": "d\ne"}])), None] {
            let edit =
                Edit { mapping: MappingPath::of_mapping(&root.at).unwrap(), key: "ref".to_owned(), value };
            let mut wanted = root.clone();
            match &edit.value {
                Some(value) => wanted.insert("ref", Node::from_json(value)),
                None => drop(wanted.remove("ref")),
            }
            if let Ok(after) = edit::apply("f", text, &[edit]) {
                assert_eq!(parse_str("f", &after).unwrap().to_json(), wanted.to_json());
            }
        }
        let items =
            root.iter().filter_map(|(_, value)| value.sequence("").ok()).flat_map(|items| items.iter());
        for mapping in items.filter_map(|item| MappingPath::of_mapping(item.at()).ok()) {
            let edit = Edit { mapping, key: "ref".to_owned(), value: Some("new".into()) };
            assert!(edit::apply("f", text, &[edit]).ok().is_none_or(|after| after.contains("new")));
        }
    });
}

#[test]
fn a_variable_equals_its_own_text_expanded() {
    check_documents(|_, mut root| {
        root.remove("max-jobs");
        let Ok(variables) = Variables::new(&root) else { return };
        for (name, node) in root.iter() {
            let expanded = variables.expand_node(node).ok().map(|node| node.to_json());
            assert_eq!(variables.get(name), expanded.as_ref().and_then(Value::as_str), "{name}");
        }
    });
}

#[test]
fn directives_and_options_resolve_or_are_refused_with_a_place() {
    check_documents(|_, mut root| {
        let declared = Options::declare(&root, &Vec::new).and_then(|options| options.resolved_values());
        assert!(declared.err().is_none_or(|error| error.location.is_some()));
        match Conditions::new(vec![("on".into(), OptionValue::Bool(true))]).apply(&mut root) {
            Ok(()) => assert!(!root.contains_key_recursive("(?)") && !root.contains_key_recursive("(!)")),
            Err(error) => assert!(error.location.is_some()),
        }
        assert!(Mapping::layered([&root, &root]).err().is_none_or(|error| error.location.is_some()));
    });
}
