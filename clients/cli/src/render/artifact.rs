//! Lists of artifacts, their differences and their origins.

use anstyle::Style;
use bstd_protocol::{
    ArtifactChange, ArtifactDetails, ArtifactState, ArtifactStatus, ExecutionOrigin, SourceOrigin, TextDiff,
    TracedArtifact,
};

use super::format_spec::FormatSpec;
use super::{INDENT, Text, change, local_time, palette, short_key, size};
use crate::failure::{Failure, Result};

const UNKNOWN: &str = "unknown";

fn date(utc: Option<&str>) -> String {
    let time = utc.and_then(|text| text.parse().ok());
    time.map_or(UNKNOWN.to_owned(), |time| local_time(time, "%Y-%m-%d %H:%M:%S"))
}

fn marks(it: &ArtifactDetails) -> String {
    let all = [
        (it.workspace, "workspace"),
        (it.failed, "failed"),
        (it.incremental, "incremental"),
        (it.pinned, "pinned"),
    ];
    all.into_iter().filter_map(|(holds, word)| holds.then_some(word)).collect::<Vec<_>>().join(",")
}

pub fn list(artifacts: &[ArtifactDetails], long: bool) -> Text {
    let mut text = Text::default();
    for artifact in artifacts {
        if long {
            text.plain(format!("{:<19}  {:>10}  ", date(artifact.built_at.as_deref()), size(artifact.size)));
        }
        text.styled(palette::CONTENT, &artifact.name);
        let marks = marks(artifact);
        if long && !marks.is_empty() {
            text.plain("  ").styled(palette::MAGENTA, marks);
        }
        text.plain("\n");
    }
    text
}

fn state(state: ArtifactState) -> (Style, &'static str) {
    match state {
        ArtifactState::Cached => (palette::MAGENTA, "cached"),
        ArtifactState::Failed => (palette::RED, "failed"),
        ArtifactState::Available => (palette::GREEN, "available"),
        ArtifactState::NotCached => (palette::BRIGHT_RED, "not cached"),
    }
}

pub fn states(artifacts: &[ArtifactStatus], format: Option<&str>, key_length: u32) -> Result<Text> {
    let mut text = Text::default();
    for artifact in artifacts {
        let (style, word) = state(artifact.state);
        match format {
            Some(format) => text.plain(formatted(format, artifact, key_length)?),
            None => text.styled(style, format!("{word:>12} ")).styled(palette::CONTENT, &artifact.name),
        }
        .plain("\n");
    }
    if format.is_none() {
        text.plain("\n");
    }
    Ok(text)
}

fn formatted(mut format: &str, artifact: &ArtifactStatus, key_length: u32) -> Result<String> {
    let mut line = String::new();
    while let Some((literal, rest)) = format.split_once("%{")
        && let Some((inside, rest)) = rest.split_once('}')
    {
        let (name, spec) = inside.split_once(':').unwrap_or((inside, ""));
        let (value, spec) =
            field(name, artifact, key_length).zip(FormatSpec::parse(spec)).ok_or_else(|| {
                Failure::new("invalid-format", format!("Invalid field in the format: %{{{inside}}}"))
                    .with_detail("'bstc artifact show --help' lists the fields")
            })?;
        line.extend([literal, &spec.apply(&value)]);
        format = rest;
    }
    Ok(line + format)
}

fn field(name: &str, status: &ArtifactStatus, key_length: u32) -> Option<String> {
    let (details, artifact) = (status.details.as_ref(), status.artifact.as_deref());
    let key = artifact.and_then(|name| name.rsplit('/').next());
    let value = match name {
        "name" => Some(status.name.clone()),
        "state" => Some(state(status.state).1.to_owned()),
        "artifact" => artifact.map(str::to_owned),
        "key" => key.map(|key| short_key(key, key_length).to_owned()),
        "full-key" => key.map(str::to_owned),
        "date" => details.map(|it| date(it.built_at.as_deref())),
        "size" => details.map(|it| size(it.size)),
        "marks" => details.map(marks),
        _ => return None,
    };
    Some(value.unwrap_or_else(|| UNKNOWN.to_owned()))
}

pub fn changes(changes: &[ArtifactChange]) -> Text {
    let mut text = Text::default();
    for it in changes {
        text.append(&change(&it.file));
        let lines = match &it.text {
            Some(TextDiff::Unified { patch }) => patch,
            Some(TextDiff::Binary) => "(binary)\n",
            Some(TextDiff::TooLarge) => "(too large to compare)\n",
            None => "",
        };
        for line in lines.split_inclusive('\n') {
            let style = match line.chars().next() {
                Some('+') => palette::GREEN,
                Some('-') => palette::RED,
                Some('@') => palette::CYAN,
                _ => palette::PLAIN,
            };
            text.styled(style, line);
        }
    }
    text
}

pub fn origins(artifacts: &[TracedArtifact]) -> Text {
    let mut text = Text::default();
    for artifact in artifacts {
        let unknown = || vec![UNKNOWN.to_owned()];
        let sources =
            artifact.sources.as_ref().map_or_else(unknown, |all| all.iter().flat_map(source).collect());
        text.styled(palette::TITLE, &artifact.name).plain("\n");
        for (label, mut lines) in [
            ("Built:", vec![date(artifact.built_at.as_deref())]),
            ("Ran:", artifact.execution.as_ref().map_or_else(unknown, execution)),
            ("Sources:", sources),
            ("Artifacts:", artifact.dependencies.clone()),
        ] {
            if lines.is_empty() {
                lines.push("none".to_owned());
            }
            for (row, line) in lines.iter().enumerate() {
                let label = if row == 0 { label } else { "" };
                text.styled(palette::FRAME, format!("{INDENT}{label:<11}")).plain(line).plain("\n");
            }
        }
    }
    text
}

fn source(source: &SourceOrigin) -> Vec<String> {
    if source.info.is_empty() {
        return vec![format!("{} (key {})", source.kind, source.key.as_deref().unwrap_or(UNKNOWN))];
    }
    let line = |info: &serde_json::Value| {
        let [url, version] = ["url", "version"].map(|field| info[field].as_str().unwrap_or(UNKNOWN));
        format!("{} {url} {version}", source.kind)
    };
    source.info.iter().map(line).collect()
}

fn execution(execution: &ExecutionOrigin) -> Vec<String> {
    match execution {
        ExecutionOrigin::Local => vec!["locally".to_owned()],
        ExecutionOrigin::Remote { server, instance_name, actions } => {
            let instance = instance_name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
            actions.iter().map(|action| format!("action {action} on {server}{instance}")).collect()
        }
    }
}
