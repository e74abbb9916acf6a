//! What an element plugin may ask about itself and its dependencies.

use std::any::Any;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_store::ArtifactName;
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::CallContext;
use super::source::PythonSource;
use super::{Plugin, protocol_error};
use crate::{ElementGraph, ElementId, ElementView, Settings};

/// The element that the call is about.
pub(super) struct OwnElement<'a> {
    pub view: ElementView<'a>,
    pub settings: &'a Settings,
    pub neighbors: &'a dyn ElementGraph,
    /// The settings of other elements, cached for this call.
    pub other_settings: HashMap<ElementId, Arc<Settings>>,
}

#[derive(Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
pub(super) enum ElementQuestion {
    Sources,
    Dependencies { selection: Vec<usize>, recurse: bool },
    Search { name: String },
    Variable { name: String },
    Environment,
    PublicData { domain: String },
    ArtifactName { key: Option<String> },
}

impl<'a> CallContext<'a, '_> {
    fn own(&self) -> Result<&OwnElement<'a>> {
        self.own.as_ref().ok_or_else(|| Error::new(Domain::Plugin, "Other elements cannot be looked at here"))
    }

    /// The element with this handle, or `None` for the plugin's own.
    pub(super) fn element_at(&self, number: usize) -> Result<Option<ElementId>> {
        let other = |index| {
            self.tables
                .elements
                .get_index(index)
                .map(|(id, ())| *id)
                .ok_or_else(|| protocol_error("it names an unknown element"))
        };
        number.checked_sub(1).map(other).transpose()
    }

    fn view(&self, id: Option<ElementId>) -> Result<ElementView<'a>> {
        let own = self.own()?;
        Ok(id.map_or_else(|| own.view.clone(), |id| own.neighbors.view(id)))
    }

    /// Describes an element to the worker, and gives it a handle. With no `id`, it is the plugin's own.
    pub(super) fn element_spec(
        &mut self,
        id: Option<ElementId>,
        plugin: Option<&Arc<Plugin>>,
    ) -> Result<Value> {
        let view = self.view(id)?;
        let mut spec = self.tables.instance(plugin, view.name, view.kind, view.project, view.at);
        spec["project_name"] = view.project.name.as_str().into();
        spec["number"] = id.map_or(0, |id| self.tables.elements.insert_full(id, ()).0 + 1).into();
        Ok(spec)
    }

    pub(super) fn about_element(&mut self, number: usize, question: ElementQuestion) -> Result<Value> {
        let id = self.element_at(number)?;
        let view = self.view(id)?;
        Ok(match question {
            ElementQuestion::Sources => {
                let mut specs = Vec::new();
                for (position, source) in view.sources.iter().enumerate() {
                    specs.push(match (source.plugin as &dyn Any).downcast_ref::<PythonSource>() {
                        Some(python) => python.spec(&mut self.tables),
                        None => {
                            let mut spec = self.tables.instance(
                                None,
                                &format!("{}-{position}", view.name),
                                source.kind,
                                view.project,
                                source.at,
                            );
                            spec["attributes"] = source.plugin.attributes();
                            spec["info"] = source.plugin.info(&self.job())?.into();
                            spec
                        }
                    });
                }
                specs.into()
            }
            ElementQuestion::Dependencies { selection, recurse } => {
                let selection = selection
                    .into_iter()
                    .map(|number| self.element_at(number))
                    .collect::<Result<Vec<_>>>()?;
                self.dependencies(&selection, recurse)?
                    .into_iter()
                    .map(|id| self.element_spec(Some(id), None))
                    .collect::<Result<_>>()?
            }
            ElementQuestion::Search { name } => {
                let neighbors = self.own()?.neighbors;
                let found =
                    self.dependencies(&[id], true)?.into_iter().find(|id| neighbors.view(*id).name == name);
                found.map(|id| self.element_spec(Some(id), None)).transpose()?.into()
            }
            ElementQuestion::Variable { name } => {
                self.with_settings(id, |settings| settings.variables.get(&name).into())?
            }
            ElementQuestion::Environment => {
                self.with_settings(id, |settings| json!(settings.environment_pairs()))?
            }
            ElementQuestion::PublicData { domain } => {
                let public = match (&self.build, id) {
                    (Some(build), Some(id)) => build.host.contents(id)?.public.clone(),
                    (Some(build), None) => build.public.clone(),
                    (None, _) => self.with_settings(id, |settings| settings.public.trimmed())?,
                };
                public.opt_mapping(&domain)?.map(|data| self.tables.mapping(data)).into()
            }
            ElementQuestion::ArtifactName { key } => {
                let host = self.build.as_ref().map(|build| build.host);
                let built = || host?.subject(id.or(host?.owner().map(|(_, own)| own))?).key;
                let key = key.or_else(|| built().map(|key| key.to_string()));
                let key = key.ok_or_else(|| {
                    Error::new(Domain::Element, format!("The cache key of {} is not known yet", view.name))
                })?;
                ArtifactName::new(&view.project.name, view.name, &key).to_string().into()
            }
        })
    }

    fn with_settings<T>(&mut self, id: Option<ElementId>, read: impl FnOnce(&Settings) -> T) -> Result<T> {
        let own = self.own.as_mut().ok_or_else(|| protocol_error("only elements have settings"))?;
        let Some(id) = id else { return Ok(read(own.settings)) };
        if !own.other_settings.contains_key(&id) {
            own.other_settings.insert(id, Arc::new(own.neighbors.settings(id)?));
        }
        Ok(read(&own.other_settings[&id]))
    }

    /// Implements `Element.dependencies()`: build dependencies for the plugin's own element, and runtime
    /// dependencies for any other.
    fn dependencies(&self, selection: &[Option<ElementId>], recurse: bool) -> Result<Vec<ElementId>> {
        let OwnElement { view, neighbors, .. } = self.own()?;
        let direct = |id: &Option<ElementId>| id.map_or(view.build, |id| neighbors.view(id).runtime);
        if !recurse {
            return Ok(selection.iter().flat_map(direct).copied().collect());
        }
        let roots = selection.iter().flat_map(|id| id.as_ref().map_or(view.build, std::slice::from_ref));
        let (mut order, mut seen) = (Vec::new(), HashSet::new());
        let mut pending: Vec<_> = roots.rev().map(|id| (*id, false)).collect();
        while let Some((id, leaving)) = pending.pop() {
            if leaving {
                order.push(id);
            } else if seen.insert(id) {
                pending.push((id, true));
                pending.extend(direct(&Some(id)).iter().rev().map(|dependency| (*dependency, false)));
            }
        }
        Ok(order)
    }
}
