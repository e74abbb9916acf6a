//! `why` and `build.dry-run`.

use std::sync::Arc;

use bstd_base::Result;
use bstd_engine::commands::build::{self, PlannedBuild, PlannedStep, ReuseForecast};
use bstd_engine::commands::explain::{Cause, CauseKind};
use bstd_engine::commands::why::{self, Explanation};
use bstd_engine::{CommandOutcome, Request};
use bstd_protocol as wire;

use crate::call::Call;
use crate::errors::location;
use crate::events::microseconds;
use crate::reuse::{reused_build, run_reason};

pub fn why(request: &Request, _: &Call, params: wire::WhyParams) -> Result<wire::Explanations> {
    let explanation = |it: Explanation| wire::Explanation {
        name: it.element.to_string(),
        key: it.key.map(|key| key.to_string()),
        last_key: it.last_key,
        ran: match &it.commands {
            Some(CommandOutcome::Ran(reason)) => Some(run_reason(reason)),
            _ => None,
        },
        reused: match &it.commands {
            Some(CommandOutcome::Reused(result)) => Some(reused_build(&it.element, result)),
            _ => None,
        },
        causes: it.causes.into_iter().map(|traced| cause(traced.cause, &traced.via)).collect(),
    };
    Ok(wire::Explanations {
        elements: why::why(request, &params.targets)?.into_iter().map(explanation).collect(),
    })
}

pub fn dry_run(request: &Request, _: &Call, params: wire::BuildParams) -> Result<wire::Forecast> {
    let build::DryRun { steps, causes, estimate, estimate_if_reused } =
        build::dry_run(request, super::build::options(request, &params))?;
    let step = |step: &PlannedStep| {
        let actions = [
            ("pull", step.is_pulled),
            ("fetch", step.needs_fetch),
            ("build", step.build == Some(PlannedBuild::Runs)),
            ("fail", step.build == Some(PlannedBuild::Fails)),
            ("blocked", step.build == Some(PlannedBuild::Blocked)),
        ];
        wire::ForecastStep {
            element: step.element.to_string(),
            actions: actions.into_iter().filter(|(_, runs)| *runs).map(|(name, _)| name.to_owned()).collect(),
            duration: step.duration.map(microseconds),
            may_be_reused: step.reuse == Some(ReuseForecast::MayBeReused),
            will_run: match &step.reuse {
                Some(ReuseForecast::WillRun(reason)) => Some(run_reason(reason)),
                _ => None,
            },
        }
    };
    let group = |(root, positions): (Cause, Vec<usize>)| wire::ForecastGroup {
        cause: cause(root, &[]),
        elements: positions.into_iter().map(|position| steps[position].element.to_string()).collect(),
    };
    Ok(wire::Forecast {
        steps: steps.iter().map(step).collect(),
        groups: causes.into_iter().map(group).collect(),
        estimate: microseconds(estimate),
        estimate_if_reused: microseconds(estimate_if_reused),
    })
}

fn cause(cause: Cause, via: &[Arc<str>]) -> wire::Cause {
    wire::Cause {
        text: cause.to_string(),
        element: cause.element.to_string(),
        via: via.iter().map(ToString::to_string).collect(),
        kind: match cause.kind {
            CauseKind::NeverBuilt => wire::CauseKind::NeverBuilt,
            CauseKind::Removed => wire::CauseKind::Removed,
            CauseKind::Failed => wire::CauseKind::Failed,
            CauseKind::Command => wire::CauseKind::Command,
            CauseKind::Setting => wire::CauseKind::Setting,
            CauseKind::Variable => wire::CauseKind::Variable,
            CauseKind::Environment => wire::CauseKind::Environment,
            CauseKind::Option => wire::CauseKind::Option,
            CauseKind::PublicData => wire::CauseKind::PublicData,
            CauseKind::Source => wire::CauseKind::Source,
            CauseKind::File => wire::CauseKind::File,
            CauseKind::Dependency => wire::CauseKind::Dependency,
            CauseKind::Unknown => wire::CauseKind::Unknown,
        },
        subject: cause.subject,
        before: cause.before,
        after: cause.after,
        location: cause.at.as_ref().and_then(location),
    }
}
