//! The Build, Track and Why commands: the code lenses that offer them, and running them.

use bstd_protocol::{Build, BuildParams, Explanation, SourceTrack, TrackParams, Why, WhyParams};
use lsp_server::ErrorCode;
use lsp_types::{CodeLens, MessageType, Range, Uri};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::context::{Element, RequestContext, log_failure};
use crate::error::{RequestError, Result};
use crate::outgoing;
use crate::params::{TextDocumentParams, parse};
use crate::progress::Progress;

/// How many lines of a result go in the editor's pop-up. The log gets them all.
const MAX_LINES_SHOWN: usize = 6;

/// A command that the user can run on an element.
#[derive(Clone, Copy, Deserialize)]
pub enum Command {
    #[serde(rename = "bstd.build")]
    Build,
    #[serde(rename = "bstd.track")]
    Track,
    #[serde(rename = "bstd.why")]
    Why,
}

impl Command {
    pub const ALL: [Self; 3] = [Self::Build, Self::Track, Self::Why];

    /// The name that the editor passes to `workspace/executeCommand`.
    pub fn id(self) -> &'static str {
        match self {
            Self::Build => "bstd.build",
            Self::Track => "bstd.track",
            Self::Why => "bstd.why",
        }
    }

    fn title(self) -> &'static str {
        match self {
            Self::Build => "Build",
            Self::Track => "Track",
            Self::Why => "Why",
        }
    }
}

#[derive(Deserialize)]
struct ExecuteParams {
    command: Command,
    /// The URI of an element's file.
    arguments: (Uri,),
}

/// The result of `workspace/executeCommand`.
#[derive(Serialize)]
pub struct CommandResult {
    succeeded: bool,
    message: String,
}

impl RequestContext {
    pub fn code_lenses(&self, params: Value) -> Result<Vec<CodeLens>> {
        let commands = self.commands(params)?;
        Ok(commands
            .into_iter()
            .map(|it| CodeLens { range: Range::default(), command: Some(it), data: None })
            .collect())
    }

    /// Offers the same commands to editors without code lenses. They have no action kind, so a request for
    /// particular kinds gets none.
    pub fn code_actions(&self, params: Value) -> Result<Vec<lsp_types::Command>> {
        if params["context"]["only"].is_array() { Ok(Vec::new()) } else { self.commands(params) }
    }

    fn commands(&self, params: Value) -> Result<Vec<lsp_types::Command>> {
        let uri = parse::<TextDocumentParams>(params)?.text_document.uri;
        let commands = Command::ALL.map(|it| lsp_types::Command {
            title: it.title().into(),
            command: it.id().into(),
            arguments: Some(vec![json!(uri)]),
            tooltip: None,
        });
        Ok(log_failure(self.element(&uri))?.map(|_| commands.into()).unwrap_or_default())
    }

    /// Runs a command and shows its outcome. A failure is a result, not an error, or editors would show it
    /// twice.
    pub fn execute_command(&self, params: Value) -> Result<CommandResult> {
        let ExecuteParams { command, arguments: (uri,) } = parse(params)?;
        let no_element = || {
            RequestError::Rejected(ErrorCode::InvalidParams, format!("{uri} is not an element of a project"))
        };
        let element = self.element(&uri)?.ok_or_else(no_element)?;
        let title = format!("{} {}", command.title(), element.name);
        self.warn_of_unsaved(&title, &element);

        let mut progress = Progress::begin(&self.token, &title, &self.capabilities, &self.outgoing_requests);
        let (succeeded, message) = match self.run(command, element, &mut progress) {
            Ok(message) => (true, message),
            Err(RequestError::Failed(message)) => {
                (false, format!("{title} failed: {}", progress.failed_jobs().unwrap_or(message)))
            }
            Err(failure) => {
                outgoing::log(MessageType::Info, &format!("{title} was cancelled"));
                return Err(failure);
            }
        };
        let kind = if succeeded { MessageType::Info } else { MessageType::Error };
        outgoing::log(kind, &message);
        outgoing::show(kind, &truncate_lines(&message));
        Ok(CommandResult { succeeded, message })
    }

    fn warn_of_unsaved(&self, title: &str, element: &Element) {
        let names: Vec<_> =
            self.workspace.unsaved_files(&element.project).iter().map(|it| it.to_string_lossy()).collect();
        if !names.is_empty() {
            let warning =
                format!("{title} uses the files on disk, without the unsaved text of {}", names.join(", "));
            outgoing::show(MessageType::Warning, &warning);
        }
    }

    fn run(
        &self,
        command: Command,
        Element { project, name }: Element,
        progress: &mut Progress,
    ) -> Result<String> {
        let mut invocation = self.workspace.invocation_in(&project);
        invocation.stream_output = true;
        let (targets, on_event) = (vec![name.clone()], |event| progress.on_event(event));
        Ok(match command {
            Command::Build => {
                self.daemon.call_with_events::<Build>(
                    &BuildParams { invocation, targets, ..Default::default() },
                    on_event,
                )?;
                format!("{name} is built")
            }
            Command::Track => {
                let params = TrackParams { invocation, targets, ..Default::default() };
                match self.daemon.call_with_events::<SourceTrack>(&params, on_event)?.changed.len() {
                    0 => format!("{name} has no new refs"),
                    1 => format!("{name} has a new ref"),
                    count => format!("{name} has {count} new refs"),
                }
            }
            Command::Why => {
                let explained =
                    self.daemon.call_with_events::<Why>(&WhyParams { invocation, targets }, on_event)?;
                explained.elements.iter().map(explanation).collect::<Vec<_>>().join("\n")
            }
        })
    }
}

fn explanation(Explanation { name, causes, .. }: &Explanation) -> String {
    let clauses: Vec<_> = causes
        .iter()
        .map(|it| {
            if it.element == *name { it.text.clone() } else { format!("{} changed: {}", it.element, it.text) }
        })
        .collect();
    if clauses.is_empty() {
        format!("{name} is cached")
    } else {
        format!("{name} needs a build because {}", clauses.join(";\n"))
    }
}

fn truncate_lines(message: &str) -> String {
    match message.match_indices('\n').nth(MAX_LINES_SHOWN - 1) {
        Some((end, _)) => format!("{}\nThe language server's log has the rest.", &message[..end]),
        None => message.into(),
    }
}
