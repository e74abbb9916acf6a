//! `doctor`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::doctor::{self, Verdict};
use bstd_protocol::{Check, Checkup, Health, InvocationParams};

use crate::call::Call;

pub(super) fn doctor(request: &Request, _: &Call, _: InvocationParams) -> Result<Checkup> {
    let check = |(name, verdict): (&str, Verdict)| {
        let (health, finding, fix) = match verdict {
            Verdict::Good { finding } => (Health::Good, finding, None),
            Verdict::Limited { finding, fix } => (Health::Limited, finding, Some(fix)),
            Verdict::Broken { finding, fix } => (Health::Broken, finding, Some(fix)),
        };
        Check { name: name.to_owned(), health, finding, fix }
    };
    Ok(Checkup { checks: doctor::doctor(request).into_iter().map(check).collect() })
}
