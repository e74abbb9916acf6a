//! `names`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::names;
use bstd_protocol::{NamesParams, NamesResult};

use crate::call::Call;

pub fn names(request: &Request, _: &Call, params: NamesParams) -> Result<NamesResult> {
    // Artifacts have names outside projects too, and in one that is broken.
    let mut names = names::elements(request, &params.prefix).unwrap_or_default();
    if params.artifacts {
        names.extend(names::artifacts(request, &params.prefix)?);
    }
    Ok(NamesResult { names: names.into_iter().collect() })
}
