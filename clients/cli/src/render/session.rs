//! The heading and the summaries of a command that runs jobs.

use std::collections::BTreeMap;

use bstd_protocol::{
    BUILDSTREAM_VERSION, LogSettings, Plan, ProjectInfo, QueueSummary, ReusedBuild, Summary,
};
use jiff::Timestamp;

use super::palette::{CONTENT, ERROR, FRAME, GREEN, TITLE};
use super::{ElementFormat, INDENT, Text, capitalized, duration, local_time};
use crate::failure::Result;

pub fn heading(plan: &Plan, settings: &LogSettings, time: Timestamp) -> Result<Text> {
    let mut session = vec![("Session Start", local_time(time, "%A, %d-%m-%Y at %T"))];
    if let Some(project) = plan.projects.first() {
        session.push(("Project", format!("{} ({})", project.name, project.directory.display())));
    }
    session.push(("Targets", plan.targets.join(", ")));

    let mut text = Text::from("\n");
    text.styled(TITLE, format!("BuildStream Version {BUILDSTREAM_VERSION}\n"))
        .append_indented(&table(&session));
    text.styled(TITLE, "\nUser Configuration\n").append_indented(&table(&plan.settings));
    text.plain("\n");
    for project in &plan.projects {
        text.styled(TITLE, format!("Project: {}\n", project.name)).append_indented(&project_details(project));
    }
    let format = ElementFormat::parse(settings.element_format.trim(), settings.key_length)?;
    text.styled(TITLE, "Pipeline\n").append(&format.render(&plan.elements));
    text.styled(FRAME, "=".repeat(79)).plain("\n");
    Ok(text)
}

fn project_details(project: &ProjectInfo) -> Text {
    let origin = [("Junction path", &project.junction), ("Loaded by", &project.loaded_by)];
    let origin: Vec<_> =
        origin.into_iter().filter_map(|(label, value)| Some((label, value.as_ref()?))).collect();
    let mut text = table(&origin);
    text.plain("\n");
    for (title, rows) in [
        ("Project Options\n", &project.options),
        ("Element Plugins\n", &project.element_plugins),
        ("Source Plugins\n", &project.source_plugins),
    ] {
        if !rows.is_empty() {
            text.styled(FRAME, title).append_indented(&table(rows));
            text.plain("\n");
        }
    }
    text
}

/// The summaries that end a session. `failures` holds the log entries of the failed jobs, by element.
pub fn summary(summary: &Summary, failures: &BTreeMap<String, Text>) -> Text {
    let mut text = Text::from("\n");
    if !failures.is_empty() {
        text.styled(TITLE, "Failure Summary\n");
    }
    for (element, entry) in failures {
        text.plain(INDENT).styled(FRAME, format!("{element}:\n")).append_indented(entry);
    }
    let mut rows = vec![
        ("Total".into(), content(&summary.total.to_string())),
        ("Session".into(), content(&summary.session.to_string())),
    ];
    for queue in &summary.queues {
        rows.push((format!("{} Queue", capitalized(&queue.action)), counts(queue, &summary.queues)));
    }
    text.append(&reused_builds(&summary.reused));
    if summary.critical_path.len() > 1 {
        let total = duration(summary.critical_path.iter().map(|job| job.elapsed).sum());
        text.styled(TITLE, format!("Critical Path: {total}\n"));
        for job in &summary.critical_path {
            text.plain(format!("{INDENT}{:>11}  {:<9}", duration(job.elapsed), job.action))
                .styled(CONTENT, &job.element)
                .plain("\n");
        }
        text.plain("\n");
    }
    text.styled(TITLE, "Pipeline Summary\n").append_indented(&aligned(&rows));
    if !summary.not_pushed.is_empty() {
        text.plain("\n").append(&not_pushed(summary));
    }
    text
}

/// The builds that took an earlier result, those that saved most first.
fn reused_builds(reused: &[ReusedBuild]) -> Text {
    const MAX_SHOWN: usize = 20;
    let mut text = Text::default();
    if reused.is_empty() {
        return text;
    }
    let saved = duration(reused.iter().map(|build| build.saved).sum());
    text.styled(TITLE, format!("Reused Builds: {}, which saved {saved}\n", reused.len()));
    let mut builds: Vec<_> = reused.iter().collect();
    builds.sort_by_key(|build| std::cmp::Reverse(build.saved));
    for build in builds.iter().take(MAX_SHOWN) {
        text.plain(format!("{INDENT}{:>11}  ", duration(build.saved)))
            .styled(CONTENT, &build.element)
            .plain(format!(" from {}\n", build.artifact));
    }
    if reused.len() > MAX_SHOWN {
        text.plain(format!("{INDENT}and {} more; --json lists them\n", reused.len() - MAX_SHOWN));
    }
    text.plain("\n");
    text
}

/// What a build could not push, with the commands that push it.
pub fn not_pushed(summary: &Summary) -> Text {
    let mut text = Text::default();
    for missed in &summary.not_pushed {
        let what = if missed.action == "push" { "artifacts" } else { "sources" };
        let words: Vec<_> = missed.command.iter().map(|word| shell_word(word)).collect();
        text.styled(TITLE, format!("The {what} of these elements were not pushed. To push them, run:\n"));
        text.plain(format!("{INDENT}{}\n", words.join(" ")));
    }
    text
}

/// `word`, quoted if a shell would change it.
fn shell_word(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|it| it.is_alphanumeric() || "-_./:=,@+".contains(it));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// A queue's counts, in columns that are wide enough for `all`.
fn counts(queue: &QueueSummary, all: &[QueueSummary]) -> Text {
    let mut text = Text::default();
    let mut column = |label: &str, style, separator: &str, count: fn(&QueueSummary) -> usize| {
        let width = all.iter().map(|it| count(it).to_string().len()).max().unwrap_or(0);
        let number = count(queue).to_string();
        text.styled(CONTENT, label).styled(style, &number).styled(FRAME, separator);
        text.plain(" ".repeat(width.saturating_sub(number.len())));
    };
    column("processed ", GREEN, ", ", |it| it.processed);
    column("skipped ", CONTENT, ", ", |it| it.skipped);
    column("failed ", ERROR, " ", |it| it.failed);
    text
}

/// Lines of `label: value`, with the values aligned.
pub fn table(rows: &[(impl AsRef<str>, impl AsRef<str>)]) -> Text {
    aligned(
        &rows
            .iter()
            .map(|(label, value)| (label.as_ref().into(), content(value.as_ref())))
            .collect::<Vec<_>>(),
    )
}

fn aligned(rows: &[(String, Text)]) -> Text {
    let width = rows.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    let mut text = Text::default();
    for (label, value) in rows {
        text.styled(FRAME, format!("{label}:"))
            .plain(" ".repeat(1 + width - label.chars().count()))
            .append(value);
        text.plain("\n");
    }
    text
}

fn content(value: &str) -> Text {
    let mut text = Text::default();
    text.styled(CONTENT, value);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_line_up() {
        let queue = |action: &str, processed| QueueSummary {
            action: action.into(),
            processed,
            skipped: 0,
            failed: 1,
        };
        let queues = vec![queue("fetch", 12), queue("build", 3)];
        let text = summary(
            &Summary {
                total: 20,
                session: 12,
                queues,
                critical_path: Vec::new(),
                not_pushed: Vec::new(),
                reused: Vec::new(),
            },
            &BTreeMap::new(),
        );
        let expected = [
            "\nPipeline Summary\n",
            "    Total:       20\n",
            "    Session:     12\n",
            "    Fetch Queue: processed 12, skipped 0, failed 1 \n",
            "    Build Queue: processed 3,  skipped 0, failed 1 \n",
        ];
        assert_eq!(text.as_str(), expected.concat());
    }
}
