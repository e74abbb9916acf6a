use fastrand::Rng;
use serde_json::json;

use super::*;

fn key(name: &str) -> PathSegment {
    PathSegment::Key(name.to_owned())
}

/// An edit of the `ref` of the first source in `text`.
fn ref_edit(text: &str, value: Option<Value>) -> Edit {
    let root = parse_str("f", text).unwrap();
    let mapping = MappingPath::of_mapping(root.list("sources").unwrap()[0].at()).unwrap();
    Edit { mapping, key: "ref".to_owned(), value }
}

#[test]
fn only_the_value_changes() {
    let crates = json!([{"name": "a", "sha": "1"}, {"name": "b", "sha": "2"}]);
    for (before, value, after) in [
        ("- ref:   old  # why\n", Some(json!("new")), "- ref:   new  # why\n"),
        ("- é: ü\r\n  ref: \"old\"", Some(json!("new")), "- é: ü\r\n  ref: \"new\""),
        ("- ref: 'old'\n", Some(json!("it's")), "- ref: 'it''s'\n"),
        ("- ref: # none\n", Some(json!("new")), "- ref: new # none\n"),
        ("- ref: |  # pip\n    a\n\n", Some(json!("b\nc")), "- ref: |  # pip\n    b\n    c\n\n"),
        ("-   url: u # x\n\n# y\n", Some(json!("new")), "-   url: u # x\n    ref: new\n\n# y\n"),
        ("- { url: u }\n", Some(json!("a,b")), "- { url: u, ref: 'a,b' }\n"),
        ("- ? ref\n  :a: b\n", Some(json!("new")), "- ref: new\n  :a: b\n"),
        ("- {}\n", Some(json!("new")), "- ref: new\n"),
        ("- ref: old\n  url: u\n", None, "- url: u\n"),
        ("- url: u\n  ref: old", None, "- url: u"),
        ("- {ref: old, url: u}\n", None, "- {url: u}\n"),
        ("- ref: old\n", None, "- {}\n"),
        ("- ref: x # y\n", Some(json!(["a"])), "- ref: # y\n  - a\n"),
        (
            "- ref:\n    # pinned\n    - {name: b, sha: '2'}\n",
            Some(crates),
            "- ref:\n    # pinned\n    - name: a\n      sha: 1\n    - {name: b, sha: '2'}\n",
        ),
    ] {
        let line_break = if before.contains('\r') { "\r\n" } else { "\n" };
        let [before, after] = [before, after].map(|text| format!("\u{feff}sources:{line_break}{text}"));
        assert_eq!(apply("f", &before, &[ref_edit(&before, value)]).unwrap(), after);
    }
}

#[test]
fn a_missing_path_is_made() {
    let mapping = MappingPath::absent(vec![key("projects"), key("p"), key("a.bst"), PathSegment::Index(1)]);
    let edits = [Edit { mapping, key: "ref".to_owned(), value: Some("r".into()) }];
    let made = "projects:\n  p:\n    a.bst:\n    - {}\n    - ref: r\n";
    for before in
        ["", "{}\n", "projects: {}\n", "projects:\n", "projects:\n  p:\n    a.bst:\n    - {}\n", made]
    {
        assert_eq!(apply("f", before, &edits).unwrap(), made, "{before:?}");
    }
    assert_eq!(apply("f", "# refs\n", &edits).unwrap(), format!("# refs\n{made}"));
    assert!(apply("f", &made.replace("ref: r", "ref: mine"), &edits).is_err());
}

#[test]
fn edits_made_meanwhile_stay_or_stop_the_change() {
    let loaded = "sources:\n- url: u\n  ref: old\n";
    let edits = [ref_edit(loaded, Some("new".into()))];
    let moved = format!("# a comment\nkind: manual\n{loaded}- url: v\n");
    assert_eq!(apply("f", &moved, &edits).unwrap(), moved.replace("old", "new"));
    for now in [
        "sources:\n- url: v\n  ref: old\n",
        "sources:\n- url: u\n  ref: mine\n",
        "sources:\n- url: v\n- url: u\n  ref: old\n",
        "sources: []\n",
        "sources: [",
    ] {
        assert!(apply("f", now, &edits).is_err(), "{now:?}");
    }
}

#[test]
fn a_conditional_belongs_to_the_mapping_around_it() {
    let loaded = "url: u\n(?):\n- a:\n    ref: one\n- b:\n    ref: two\n";
    let root = parse_str("f", loaded).unwrap();
    let body = root.list("(?)").unwrap()[1].mapping("").unwrap().section("b").unwrap();
    let mapping = MappingPath::of_value("ref", body.require("ref").unwrap().at()).unwrap();
    let edits = [Edit { mapping, key: "ref".to_owned(), value: Some("new".into()) }];
    let other_branch = loaded.replace("one", "uno");
    assert_eq!(apply("f", &other_branch, &edits).unwrap(), other_branch.replace("two", "new"));
    assert!(apply("f", &loaded.replace("url: u", "url: v"), &edits).is_err());
}

/// Writes random documents in every style, with numbered comments.
struct Author {
    random: Rng,
    comments: usize,
}

impl Author {
    fn text(&mut self) -> String {
        const PIECES: [&str; 12] = ["a", "b", "1", "é", " ", ": ", " #", "'", "\"", "\n", ",", "- "];
        let text: String = (0..self.random.usize(..4)).map(|_| PIECES[self.random.usize(..12)]).collect();
        text.trim().to_owned()
    }

    fn data(&mut self, depth: usize) -> Value {
        match self.random.usize(..if depth == 0 { 1 } else { 3 }) {
            0 => self.text().into(),
            1 => (0..self.random.usize(..4)).map(|_| self.data(depth - 1)).collect(),
            _ => self.mapping(depth - 1),
        }
    }

    fn mapping(&mut self, depth: usize) -> Value {
        let count = self.random.usize(..4);
        (0..count).map(|_| (self.random.char('k'..='n').to_string(), self.data(depth))).collect()
    }

    fn line_end(&mut self, column: usize) -> String {
        self.comments += 1;
        match self.random.usize(..5) {
            0 => format!("  # <{}>\n{:column$}", self.comments, ""),
            1 => format!("\n\n# <{}>\n{:column$}", self.comments, ""),
            _ => format!("\n{:column$}", ""),
        }
    }

    fn members(value: &Value) -> Vec<(Option<&str>, &Value)> {
        let items = value.as_array().into_iter().flatten().map(|item| (None, item));
        let entries = value.as_object().into_iter().flatten().map(|(key, value)| (Some(key.as_str()), value));
        items.chain(entries).collect()
    }

    fn flow(&mut self, value: &Value, column: usize) -> String {
        use libyaml_safer::ScalarStyle::{DoubleQuoted, Plain, SingleQuoted};
        if let Some(text) = value.as_str() {
            let style = [Plain, SingleQuoted, DoubleQuoted][self.random.usize(..3)];
            return render::scalar(text, style, layout::CollectionStyle::Flow);
        }
        let mut inside = String::new();
        let members = Self::members(value);
        for (index, (key, value)) in members.iter().enumerate() {
            inside.extend(key.map(|key| format!("{key}: ")));
            if key.is_none() || *value != "" {
                inside += &self.flow(value, column);
            }
            if index + 1 < members.len() || self.random.bool() {
                inside +=
                    &format!(",{}", if self.random.bool() { self.line_end(column) } else { " ".into() });
            }
        }
        if value.is_array() { format!("[{inside}]") } else { format!("{{{inside}}}") }
    }

    fn block(&mut self, value: &Value, column: usize) -> String {
        let mut out = String::new();
        for (index, (key, value)) in Self::members(value).into_iter().enumerate() {
            if index > 0 {
                out += &if out.ends_with('\n') { " ".repeat(column) } else { self.line_end(column) };
            }
            out += &key.map_or_else(|| "-".to_owned(), |key| format!("{key}:"));
            let inner = column + self.random.usize(2..5);
            out += &match (value.as_str(), self.random.usize(..4)) {
                (Some(""), 0) => String::new(),
                (Some(text), 0) => {
                    format!(" |\n{0:inner$}{1}\n", "", text.replace('\n', &format!("\n{:inner$}", "")))
                }
                (_, 1..) if render::has_members(value) => {
                    let flush = key.is_some() && value.is_array() && self.random.bool();
                    let inner = if flush { column } else { inner };
                    let compact = key.is_none() && self.random.bool();
                    let gap = if compact { " ".repeat(inner - column - 1) } else { self.line_end(inner) };
                    gap + &self.block(value, inner)
                }
                _ => format!(" {}", self.flow(value, inner)),
            };
        }
        out
    }

    fn document(&mut self, data: &Value) -> String {
        let body = if render::has_members(data) { self.block(data, 0) } else { "{}".to_owned() };
        let text = format!("{}{body}\n", ["", "\u{feff}", "---\n"][self.random.usize(..3)]);
        let text = if self.random.bool() { text.trim_end() } else { &text };
        text.replace('\n', ["\n", "\r\n", "\r"][self.random.usize(..3)])
    }

    fn some_mapping<'a>(&mut self, mapping: &'a Mapping) -> &'a Mapping {
        let children = mapping.entries().values().flat_map(|value| match value {
            Node::Sequence(items) => &items[..],
            _ => std::slice::from_ref(value),
        });
        let children: Vec<_> = children.filter_map(|child| child.mapping("").ok()).collect();
        match self.random.choice(children).filter(|_| self.random.usize(..4) > 0) {
            Some(child) => self.some_mapping(child),
            None => mapping,
        }
    }
}

#[test]
fn any_edit_of_any_layout_keeps_the_rest() {
    let mut author = Author { random: Rng::with_seed(11), comments: 0 };
    for _ in bstd_mutation::rounds(10_000) {
        let data = author.mapping(3);
        let before = author.document(&data);
        let root = parse_str("f", &before).unwrap();
        assert_eq!(root.to_json(), data, "{before}");

        let mapping = author.some_mapping(&root);
        let key = author.random.char('k'..='n').to_string();
        let value = (author.random.usize(..4) > 0).then(|| author.data(2));
        let edit = Edit { mapping: MappingPath::of_mapping(&mapping.at).unwrap(), key, value };
        let case = format!("{edit:?} in\n{before}\n");
        let after = apply("f", &before, std::slice::from_ref(&edit)).expect(&case);
        let case = format!("{case}gave\n{after}");

        let mut wanted = data.clone();
        edit.apply(&mut wanted).unwrap();
        assert_eq!(parse_str("f", &after).unwrap().to_json(), wanted, "{case}");
        assert!(wanted != data || after == before, "{case}");
        assert_eq!(after.starts_with('\u{feff}'), before.starts_with('\u{feff}'), "{case}");
        assert_eq!(after.ends_with(['\r', '\n']), before.ends_with(['\r', '\n']), "{case}");
        let line_break = ["\r\n", "\r"].into_iter().find(|it| before.contains(it)).unwrap_or("\n");
        assert!(!after.replace(line_break, "").contains(['\r', '\n']), "{case}");

        // Comments go only with a collection that they are inside of.
        let old = mapping.get(&edit.key);
        let is_emptied = old.is_some() && edit.value.is_none() && mapping.entries().len() == 1;
        if !is_emptied && !matches!(old, Some(Node::Mapping(_) | Node::Sequence(_))) {
            assert_eq!(after.matches("# <").count(), before.matches("# <").count(), "{case}");
        }
        if old.is_none() && !mapping.is_empty() {
            let mut rest = after.chars();
            assert!(before.chars().all(|c| rest.any(|other| other == c)), "{case}");
        }
    }
}
