//! `source.*`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::source_checkout::{self, SourceCheckoutOptions};
use bstd_engine::commands::track::{self, TrackOptions};
use bstd_engine::commands::{fetch, push_pull};
use bstd_protocol::{ChangedRef, Done, FetchParams, SourceCheckoutParams, TrackParams, TrackResult};

use super::artifact::destination;
use super::selection;
use crate::call::Call;

pub fn fetch(request: &Request, _: &Call, params: FetchParams) -> Result<Done> {
    fetch::fetch(request, &params.targets, selection(params.deps, None), &params.except)?;
    Ok(Done {})
}

pub fn track(request: &Request, _: &Call, params: TrackParams) -> Result<TrackResult> {
    let track = TrackOptions {
        targets: params.targets,
        selection: selection(params.deps, None),
        except: params.except,
        cross_junctions: params.cross_junctions,
    };
    let changed = track::track(request, &track)?.into_iter().map(|change| ChangedRef {
        element: change.element.to_string(),
        source: change.position,
        kind: change.kind,
        old: change.old,
        new: change.new,
        files: change.files,
    });
    Ok(TrackResult { changed: changed.collect() })
}

pub fn checkout(request: &Request, call: &Call, params: SourceCheckoutParams) -> Result<Done> {
    let checkout = SourceCheckoutOptions {
        target: params.target,
        selection: selection(params.deps, None),
        except: params.except,
        destination: destination(call, params.destination)?,
        force: params.force,
        build_scripts: params.include_build_scripts,
    };
    source_checkout::checkout(request, checkout).map(|()| Done {})
}

pub fn push(request: &Request, _: &Call, params: FetchParams) -> Result<Done> {
    push_pull::push_sources(request, &params.targets, selection(params.deps, None), &params.except)
        .map(|()| Done {})
}
