//! The answers of `why` and `build --dry-run`.

use std::collections::{HashMap, HashSet};

use bstd_protocol::{Cause, CauseKind, DryRunResult, Explanations, ForecastStep, ReusedBuild};

use super::palette::{CONTENT, DETAIL, TITLE};
use super::{INDENT, Text};

/// How many causes are listed. A branch switch can change thousands of files; `--json` has them all.
const MAX_CAUSES_SHOWN: usize = 20;

pub fn duration(microseconds: u64) -> String {
    match microseconds / 1_000_000 {
        0..60 => format!("{:.1} s", microseconds as f64 / 1e6),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

fn is_change(cause: &Cause) -> bool {
    !matches!(cause.kind, CauseKind::NeverBuilt | CauseKind::Removed | CauseKind::Failed)
}

fn clause(cause: &Cause, asked: &str) -> String {
    let via =
        if cause.via.is_empty() { String::new() } else { format!(", by way of {}", cause.via.join(", ")) };
    if cause.element == asked {
        cause.text.clone()
    } else {
        format!("{} changed: {}{via}", cause.element, cause.text)
    }
}

fn append_omitted_count(text: &mut Text, count: usize) {
    if count > MAX_CAUSES_SHOWN {
        text.styled(DETAIL, format!("{INDENT}and {} more; --json lists them\n", count - MAX_CAUSES_SHOWN));
    }
}

pub fn explanations(explained: &Explanations) -> Text {
    let mut text = Text::default();
    for element in &explained.elements {
        text.styled(CONTENT, &element.name);
        match &element.causes[..] {
            [] => text.plain(" is cached\n"),
            [cause] if !is_change(cause) => text.plain(format!(" needs a build because {}\n", cause.text)),
            [cause] => text.plain(format!(" rebuilds because {}\n", clause(cause, &element.name))),
            causes => {
                let lines = causes
                    .iter()
                    .take(MAX_CAUSES_SHOWN)
                    .map(|it| format!("{INDENT}{}\n", clause(it, &element.name)));
                text.plain(" rebuilds because\n").plain(lines.collect::<String>())
            }
        };
        append_omitted_count(&mut text, element.causes.len());
        if let Some(ReusedBuild { artifact, saved, by_reads, .. }) = &element.reused {
            let why =
                if *by_reads { "read nothing that has changed" } else { "had the same inputs and commands" };
            text.plain(format!(
                "{INDENT}It reused the result of {artifact}, which {why}; saved {}\n",
                duration(*saved)
            ));
        }
        // That a first build ran needs no explanation.
        if let Some(reason) = element.ran.as_ref().filter(|it| it.kind != "no-trace") {
            text.plain(format!("{INDENT}Its commands ran because {}\n", reason.text));
        }
    }
    text
}

pub fn dry_run(dry_run: &DryRunResult) -> Text {
    if dry_run.steps.is_empty() {
        return "Everything is cached\n".into();
    }
    let steps: HashMap<_, _> = dry_run.steps.iter().map(|step| (&step.element, step)).collect();
    // Causes that lead to the same elements share one list.
    let mut groups = Vec::<(Vec<&Cause>, &[String])>::new();
    for group in &dry_run.groups {
        match groups.iter_mut().find(|(_, elements)| *elements == group.elements) {
            Some((causes, _)) => causes.push(&group.cause),
            None => groups.push((vec![&group.cause], &group.elements)),
        }
    }
    let mut text = Text::default();
    for (causes, elements) in groups {
        for cause in causes.iter().take(MAX_CAUSES_SHOWN) {
            let asked = if is_change(cause) && cause.kind != CauseKind::Option { "" } else { &cause.element };
            text.styled(TITLE, format!("Because {}\n", clause(cause, asked)));
        }
        append_omitted_count(&mut text, causes.len());
        elements
            .iter()
            .filter_map(|element| steps.get(element))
            .for_each(|step| append_step(&mut text, step));
    }
    let explained: HashSet<_> = dry_run.groups.iter().flat_map(|group| &group.elements).collect();
    let mut others = dry_run.steps.iter().filter(|step| !explained.contains(&step.element)).peekable();
    if others.peek().is_some() {
        text.styled(TITLE, "Because a server has more than the cache\n");
        others.for_each(|step| append_step(&mut text, step));
    }
    let doing = |action| dry_run.steps.iter().filter(move |step| step.actions.iter().any(|it| it == action));
    let [pulls, fetches, builds] = ["pull", "fetch", "build"].map(|action| doing(action).count());
    let estimate = match doing("build").filter(|step| step.duration.is_none()).count() {
        _ if builds == 0 => String::new(),
        0 => format!(": about {}", duration(dry_run.estimate)),
        untimed if untimed == builds => ", with no earlier build to estimate the time from".to_owned(),
        untimed => format!(": about {}, and {untimed} that were never timed", duration(dry_run.estimate)),
    };
    text.plain(format!("\n{pulls} to pull, {fetches} to fetch, {builds} to build{estimate}\n"));
    let reusable = doing("build").filter(|step| step.may_be_reused).count();
    if reusable > 0 {
        let best = duration(dry_run.estimate_if_reused);
        text.plain(format!(
            "{} will run, and {reusable} may be reused: about {best} if all are\n",
            builds - reusable
        ));
    }
    let failing: Vec<_> = doing("fail").map(|step| step.element.as_str()).collect();
    if !failing.is_empty() {
        text.styled(
            TITLE,
            format!("The build would fail, since a failure of {} is cached.", failing.join(", ")),
        );
        text.plain(" To try again, pass --retry-failed.\n");
    }
    text
}

fn append_step(text: &mut Text, step: &ForecastStep) {
    text.plain(format!("{INDENT}{:<12} ", step.actions.join(", "))).styled(CONTENT, &step.element);
    text.styled(DETAIL, step.duration.map(|time| format!(" ({})", duration(time))).unwrap_or_default());
    match &step.will_run {
        Some(reason) => text.plain(format!(" will run: {}\n", reason.text)),
        None if step.may_be_reused => text.plain(" may be reused\n"),
        None => text.plain("\n"),
    };
}
