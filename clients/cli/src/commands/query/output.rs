//! An answer as text, or for Graphviz.

use bstd_protocol::{GraphQueryResult, VariableOrigin};

use crate::render::Text;

/// An answer that is only a list of elements.
pub fn of_elements(elements: &[String]) -> GraphQueryResult {
    GraphQueryResult { elements: elements.to_vec(), ..GraphQueryResult::default() }
}

pub fn text(answer: &GraphQueryResult) -> Text {
    let elements =
        answer.elements.iter().filter(|_| answer.provided.is_empty()).map(|name| format!("{name}\n"));
    let provided = answer.provided.iter().map(|it| format!("{}: {}\n", it.element, it.path));
    elements.chain(provided).chain(answer.variables.iter().map(variable)).collect::<String>().into()
}

fn variable(origin: &VariableOrigin) -> String {
    let continued = |text: &str| text.trim_end().replace('\n', "\n        ");
    let mut lines = format!("{} = {}\n    {}\n", origin.name, continued(&origin.value), place(origin));
    if !origin.uses.is_empty() {
        lines += &format!("    as {}\n", continued(&origin.unexpanded));
    }
    lines
}

fn place(origin: &VariableOrigin) -> String {
    match (&origin.location, &origin.option) {
        (Some(at), _) => format!("set at {}:{}", at.name, at.line),
        (None, Some(option)) => format!("set by option {option}"),
        (None, None) => "set by bstd".to_owned(),
    }
}

pub fn dot(answer: &GraphQueryResult) -> Text {
    let arrow = |from: &str, to: &str| format!("{} -> {}", quoted(from), quoted(to));
    let mut statements: Vec<_> = answer.elements.iter().map(|name| quoted(name)).collect();
    for edge in &answer.edges {
        let style = match (edge.build, edge.runtime) {
            (true, true) => "",
            (true, false) => " [label=build]",
            (false, _) => " [label=run, style=dashed]",
        };
        statements.push(arrow(&edge.from, &edge.to) + style);
    }
    statements.extend(answer.provided.iter().map(|it| arrow(&it.element, &it.path)));
    for origin in &answer.variables {
        let label = format!("{} = {}\n{}", origin.name, origin.value, place(origin));
        statements.push(format!("{} [label={}]", quoted(&origin.name), quoted(&label)));
        statements.extend(origin.uses.iter().map(|used| arrow(&origin.name, used)));
    }
    let body: String = statements.iter().map(|statement| format!("    {statement};\n")).collect();
    format!("digraph {{\n{body}}}\n").into()
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
}
