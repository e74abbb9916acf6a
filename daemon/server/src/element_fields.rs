//! Describes an element with the fields that a format such as `%{name} %{key}` asks for.

use bstd_base::Result;
use bstd_engine::{Pipeline, State};
use bstd_format::{OrderedMap, to_yaml};
use bstd_graph::{ElementId, Scope};
use bstd_protocol::{Document, ElementInfo, ElementState};
use bstd_store::Tree;
use serde_json::Value;

/// The fields that a format names.
pub struct ElementFields(Vec<String>);

impl ElementFields {
    pub fn named_in(format: &str) -> Self {
        Self(
            format
                .split("%{")
                .skip(1)
                .filter_map(|field| field.split(['}', ':', '!']).next())
                .map(str::to_owned)
                .collect(),
        )
    }

    fn any(&self, names: &[&str]) -> bool {
        self.0.iter().any(|field| names.contains(&field.as_str()))
    }

    pub fn need_cache(&self) -> bool {
        self.any(&["state", "key", "full-key", "artifact-cas-digest"])
    }

    pub fn describe(&self, pipeline: &Pipeline, id: ElementId) -> Result<ElementInfo> {
        let element = &pipeline.graph[id];
        let definition = &element.definition;
        let mut info = ElementInfo { name: definition.full_name.to_string(), ..ElementInfo::default() };
        let settings =
            self.any(&["config", "vars", "env", "public"]).then(|| definition.settings()).transpose()?;
        let names = |scope| {
            let distinct: OrderedMap<_, ()> = element.direct(scope).map(|id| (id, ())).collect();
            document(distinct.keys().map(|id| pipeline.graph[*id].definition.full_name.as_ref()).collect())
        };
        for field in &self.0 {
            match (field.as_str(), &settings) {
                ("kind", _) => info.kind = Some(definition.kind().to_owned()),
                ("description", _) => info.description = Some(definition.description().to_owned()),
                ("key" | "full-key", _) => {
                    info.key = pipeline.key(id).map(|key| key.to_string());
                    info.non_strict = pipeline.key(id) != element.keys.strict;
                }
                ("state", _) => info.state = Some(state(pipeline.state(id)?)),
                ("workspaced" | "workspace-dirs", _) => info.workspace.clone_from(&definition.workspace),
                ("artifact-cas-digest", _) => {
                    let files = pipeline
                        .artifact(id)
                        .map(|artifact| artifact.files.unwrap_or_else(|| Tree::default().digest()));
                    info.artifact_cas_digest = files.map(|digest| digest.to_string());
                }
                ("config", Some(settings)) => info.config = document(settings.config.to_json()),
                ("vars", Some(settings)) => info.vars = document(settings.variables.iter().collect()),
                ("env", Some(settings)) => info.env = document(settings.environment.to_json()),
                ("public", Some(settings)) => info.public = document(settings.public.to_json()),
                ("deps", _) => info.deps = names(Scope::All),
                ("build-deps", _) => info.build_deps = names(Scope::Build),
                ("runtime-deps", _) => info.runtime_deps = names(Scope::Run),
                ("source-info", _) => {
                    let job = pipeline.request.source_job();
                    let entries = definition
                        .sources
                        .iter()
                        .map(|source| source.plugin.info(&job))
                        .collect::<Result<Vec<_>>>()?;
                    info.source_info = document(entries.concat().into());
                }
                _ => {}
            }
        }
        Ok(info)
    }
}

fn document(value: Value) -> Option<Box<Document>> {
    Some(Box::new(Document { yaml: to_yaml(&value), value }))
}

pub fn state(state: State) -> ElementState {
    match state {
        State::NoReference => ElementState::NoReference,
        State::Junction => ElementState::Junction,
        State::Waiting => ElementState::Waiting,
        State::Failed => ElementState::Failed,
        State::Cached => ElementState::Cached,
        State::FetchNeeded => ElementState::FetchNeeded,
        State::Buildable => ElementState::Buildable,
    }
}
