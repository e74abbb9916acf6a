//! `query` and `options`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::query::{
    self, MissingTrace, Providers, QueryResult, Readers, UnusedDependencies, VariableOrigin,
};
use bstd_format::{DeclaredOption, Node, OptionValue};
use bstd_graph::{ElementId, Graph, Scope};
use bstd_protocol as wire;
use bstd_protocol::{GraphQueryResult, Question};

use crate::call::Call;
use crate::errors::location;

pub(super) fn register(table: &mut super::MethodTable) {
    table.command::<wire::GraphQuery>(|it| &mut it.invocation, query);
    table.command::<wire::QueryUnused>(|it| &mut it.invocation, unused);
    table.command::<wire::QueryReaders>(|it| &mut it.invocation, readers);
    table.command::<wire::ProjectOptions>(|it| &mut it.invocation, options);
}

fn query(request: &Request, _: &Call, params: wire::GraphQueryParams) -> Result<GraphQueryResult> {
    let within = &params.within;
    match params.question {
        Question::Deps(it) => query::deps(request, &it.elements, scope(it.scope), it.depth).map(elements),
        Question::Rdeps(it) => {
            query::rdeps(request, &it.elements, scope(it.scope), it.depth, within).map(elements)
        }
        Question::Path { from, to, scope: given } => {
            query::path(request, &from, &to, scope(given)).map(elements)
        }
        Question::Affected { files } => query::affected(request, &files, within).map(elements),
        Question::Provides { path } => query::provides(request, &path, within).map(providers),
        Question::Variable { name, element } => Ok(GraphQueryResult {
            variables: query::variable(request, &name, &element)?.into_iter().map(origin).collect(),
            ..GraphQueryResult::default()
        }),
    }
}

fn unused(request: &Request, _: &Call, params: wire::UnusedParams) -> Result<wire::UnusedResult> {
    let UnusedDependencies { graph, element, unused, listed, integrated } =
        query::unused(request, params.element.as_deref())?;
    let runtime: Vec<_> = unused.iter().copied().filter(|id| graph[element].runtime.contains(id)).collect();
    Ok(wire::UnusedResult {
        element: name(&graph, element),
        elements: names(&graph, &unused),
        runtime: names(&graph, &runtime),
        listed: names(&graph, &listed),
        integration: names(&graph, &integrated),
    })
}

fn readers(request: &Request, _: &Call, params: wire::ReadersParams) -> Result<wire::ReadersResult> {
    let Readers { result, looked_up, integrated, untraced } =
        query::readers(request, &params.path, &params.within)?;
    let graph = &result.graph;
    let untraced_element = |(id, missing)| {
        let reason = match missing {
            MissingTrace::NoCommands | MissingTrace::NoTrace => "no-trace",
            MissingTrace::Outdated => "outdated",
            MissingTrace::Incomplete => "incomplete",
            MissingTrace::Expired => "expired",
        };
        wire::UntracedElement { element: name(graph, id), reason: reason.to_owned() }
    };
    Ok(wire::ReadersResult {
        elements: names(graph, &result.elements),
        looked_up: names(graph, &looked_up),
        integration: names(graph, &integrated),
        untraced: untraced.into_iter().map(untraced_element).collect(),
        not_loaded: result.not_loaded,
    })
}

fn names(graph: &Graph, ids: &[ElementId]) -> Vec<String> {
    ids.iter().map(|id| name(graph, *id)).collect()
}

fn scope(given: wire::QueryScope) -> Scope {
    match given {
        wire::QueryScope::All => Scope::All,
        wire::QueryScope::Build => Scope::Build,
        wire::QueryScope::Run => Scope::Run,
    }
}

fn name(graph: &Graph, id: ElementId) -> String {
    graph[id].definition.full_name.to_string()
}

fn elements(QueryResult { graph, elements, edges, broken, not_loaded }: QueryResult) -> GraphQueryResult {
    let edge = |(from, to)| wire::DependencyEdge {
        from: name(&graph, from),
        to: name(&graph, to),
        build: graph[from].build.contains(&to),
        runtime: graph[from].runtime.contains(&to),
    };
    GraphQueryResult {
        elements: elements
            .into_iter()
            .map(|id| name(&graph, id))
            .chain(broken.iter().map(|it| it.to_string()))
            .collect(),
        edges: edges.into_iter().map(edge).collect(),
        not_loaded,
        ..GraphQueryResult::default()
    }
}

fn providers(Providers { result, paths, not_cached }: Providers) -> GraphQueryResult {
    let provided = |(id, path)| wire::ProvidedPath { element: name(&result.graph, id), path };
    GraphQueryResult {
        provided: paths.into_iter().map(provided).collect(),
        not_cached: not_cached.into_iter().map(|id| name(&result.graph, id)).collect(),
        ..elements(result)
    }
}

fn origin(
    VariableOrigin { name, value, unexpanded, at, option, uses }: VariableOrigin,
) -> wire::VariableOrigin {
    wire::VariableOrigin { name, value, unexpanded, location: location(&at), option, uses }
}

fn options(request: &Request, _: &Call, _: wire::ProjectOptionsParams) -> Result<wire::ProjectOptionsResult> {
    let (options, presets) = query::options(request)?;
    Ok(wire::ProjectOptionsResult {
        options: options.iter().map(option).collect(),
        presets: presets.iter().map(preset).collect::<Result<_>>()?,
    })
}

fn option(declared: &DeclaredOption) -> wire::ProjectOption {
    wire::ProjectOption {
        name: declared.name.clone(),
        kind: declared.kind.clone(),
        description: declared.description.clone(),
        values: match declared.value {
            OptionValue::Bool(_) => vec![true.to_string(), false.to_string()],
            _ => declared.allowed.clone(),
        },
        default: declared.default.as_argument(),
        value: declared.value.as_argument(),
        variable: declared.variable.clone(),
    }
}

fn preset((name, values): (&str, &Node)) -> Result<wire::OptionPreset> {
    let entry = |(option, node): (&str, &Node)| {
        let text = match node {
            Node::Sequence(flags) => flags.strings()?.join(","),
            _ => node.scalar(option)?.text.to_string(),
        };
        Ok((option.to_owned(), text))
    };
    let values = values.mapping(name)?.iter().map(entry).collect::<Result<_>>()?;
    Ok(wire::OptionPreset { name: name.to_owned(), values })
}
