//! `watch` and `watch.elements`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::commands::watch::{self, WatchOptions};
use bstd_engine::{Pipeline, Request};
use bstd_format::OrderedMap;
use bstd_graph::Scope;
use bstd_protocol::{Deps, Done, ElementChanges, ElementInfo, Event, WatchElementsParams, WatchParams};

use super::{build, invocation, selection};
use crate::call::Call;
use crate::element_fields::ElementFields;
use crate::errors::error_report;

pub fn watch(request: &Request, call: &Call, params: WatchParams) -> Result<Done> {
    let WatchParams { build: mut params, checkout, force, command } = params;
    let command = (!command.is_empty()).then(|| {
        let missing = || Error::new(Domain::App, "A watch with a command must carry three descriptors");
        call.descriptors().map(|stdio| (command, stdio)).ok_or_else(missing)
    });
    let stages = checkout.is_some() || command.is_some();
    if stages && selection(params.deps, request.config().build_scope) != Some(Scope::All) {
        params.deps = Some(Deps::Run);
    }
    let watch = WatchOptions {
        targets: &params.targets,
        build: &|round| build::build(round, call, params.clone()).map(drop),
        checkout,
        force,
        command: command.transpose()?,
    };
    match watch::watch(request, &|| invocation::resolve(params.invocation.clone()), watch)? {}
}

pub fn elements(request: &Request, call: &Call, params: WatchElementsParams) -> Result<Done> {
    let format = params.format.filter(|format| !format.is_empty());
    let format = format.unwrap_or_else(|| request.config().logging.element_format.clone());
    let fields = ElementFields::named_in(&format);
    let describe = |mut pipeline: Pipeline| -> Result<OrderedMap<String, ElementInfo>> {
        let ids = pipeline.select_and_query(selection(params.deps, Some(Scope::All)))?;
        ids.into_iter().map(|id| fields.describe(&pipeline, id).map(|it| (it.name.clone(), it))).collect()
    };
    let (mut known, mut last_error) = (None::<OrderedMap<_, _>>, None);
    let resolve_invocation = || invocation::resolve(params.invocation.clone());
    let ended = watch::elements(request, &resolve_invocation, &params.targets, |pipeline| {
        match pipeline.and_then(describe) {
            Ok(now) => {
                let must_notify = last_error.take().is_some() || known.is_none();
                let before = known.take().unwrap_or_default();
                let changed: Vec<_> =
                    now.values().filter(|it| before.get(&it.name) != Some(*it)).cloned().collect();
                let removed: Vec<_> = before.into_keys().filter(|name| !now.contains_key(name)).collect();
                if must_notify || !changed.is_empty() || !removed.is_empty() {
                    call.notify(Event::Elements(ElementChanges { format: format.clone(), changed, removed }));
                }
                known = Some(now);
            }
            Err(error) => {
                let error = error_report(&error, None);
                if last_error.replace(error.clone()).as_ref() != Some(&error) {
                    call.notify(Event::LoadFailed { error });
                }
            }
        }
    });
    match ended? {}
}
