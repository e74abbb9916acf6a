//! `doctor`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::doctor::{self, CheckResult};
use bstd_protocol::{Check, Checkup, Health, InvocationParams};

use crate::call::Call;

pub(super) fn doctor(request: &Request, _: &Call, _: InvocationParams) -> Result<Checkup> {
    let check = |(name, result): (&str, CheckResult)| {
        let (health, finding, fix) = match result {
            CheckResult::Good { finding } => (Health::Good, finding, None),
            CheckResult::Limited { finding, fix } => (Health::Limited, finding, Some(fix)),
            CheckResult::Broken { finding, fix } => (Health::Broken, finding, Some(fix)),
        };
        Check { name: name.to_owned(), health, finding, fix }
    };
    Ok(Checkup { checks: doctor::doctor(request).into_iter().map(check).collect() })
}
