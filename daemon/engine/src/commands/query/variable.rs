//! Where a variable gets its value.

use bstd_base::{Domain, Error, LoadReason, Provenance, Result};
use bstd_format::{OrderedMap, Variables};

use crate::request::Request;

/// A variable's value, and where it is set.
pub struct VariableOrigin {
    pub name: String,
    pub value: String,
    pub unexpanded: String,
    pub at: Provenance,
    /// The option that exports it.
    pub option: Option<String>,
    pub uses: Vec<String>,
}

/// Returns the variable, followed depth first by all variables that it uses. An empty `element` stands for
/// the workspace's.
pub fn variable(request: &Request, name: &str, element: &str) -> Result<Vec<VariableOrigin>> {
    let element = request.one_target(Some(element).filter(|it| !it.is_empty()))?;
    let graph = request.load(std::slice::from_ref(&element), &[])?;
    let [id] = graph.targets[..] else {
        return Err(Error::new(Domain::App, format!("'{element}' must name exactly one element")));
    };
    let definition = &graph[id].definition;
    let options = &graph.projects[graph[id].project].declared_options;
    let (values, written) =
        (definition.settings()?.variables, definition.unexpanded()?.section("variables")?);

    let mut origins = OrderedMap::default();
    let mut pending = vec![name.to_owned()];
    while let Some(name) = pending.pop() {
        if origins.contains_key(&name) {
            continue;
        }
        let value = values.get(&name).ok_or_else(|| {
            Error::load(
                LoadReason::UnresolvedVariable,
                format!("{element} has no value for variable '{name}'"),
            )
            .suggest(&name, values.iter().map(|(name, _)| name))
        })?;
        let node = written.opt_scalar(&name)?.filter(|node| !node.at.is_synthetic());
        let unexpanded = node.map_or(value, |node| node.as_str());
        let uses: OrderedMap<_, _> =
            Variables::referred_to(unexpanded).map(|it| (it.to_owned(), ())).collect();
        pending.extend(uses.keys().rev().cloned());
        let option = options.iter().filter(|it| node.is_none() && it.variable.as_ref() == Some(&name)).last();
        let origin = VariableOrigin {
            name: name.clone(),
            value: value.to_owned(),
            unexpanded: unexpanded.to_owned(),
            at: node.map(|node| node.at.clone()).unwrap_or_default(),
            option: option.map(|option| option.name.clone()),
            uses: uses.into_keys().collect(),
        };
        origins.insert(name, origin);
    }
    Ok(origins.into_values().collect())
}
