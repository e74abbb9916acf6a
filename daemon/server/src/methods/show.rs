//! `show`.

use bstd_base::Result;
use bstd_engine::{Pipeline, Request};
use bstd_graph::Scope;
use bstd_protocol::{Order, ShowParams, ShowResult};

use super::selection;
use crate::call::Call;
use crate::element_fields::ElementFields;

pub fn show(request: &Request, _: &Call, params: ShowParams) -> Result<ShowResult> {
    let format = params
        .format
        .filter(|format| !format.is_empty())
        .unwrap_or_else(|| request.config().logging.element_format.clone());
    let fields = ElementFields::named_in(&format);
    let mut pipeline = Pipeline::new(request, request.load(&params.targets, &params.except)?)?;
    let selection = selection(params.deps, Some(Scope::All));
    let mut ids =
        if fields.need_cache() { pipeline.select_and_query(selection)? } else { pipeline.select(selection) };
    if params.order == Order::Alpha {
        ids.sort_by_key(|id| &pipeline.graph[*id].definition.name);
    }
    let elements = ids.into_iter().map(|id| fields.describe(&pipeline, id)).collect::<Result<_>>()?;
    Ok(ShowResult { format, elements })
}
