//! What a worker may ask, and the answers that need no graph or sandbox.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Domain, Error, Level, Result};
use bstd_files::{PathAspect, Reader};
use bstd_format::Scalar;
use bstd_store::Glob;
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::{CallContext, by_handle};
use super::directory_api::DirectoryOperation;
use super::element_api::ElementQuestion;
use super::observed_path::ObservedPath;
use super::plugin::find_tool;
use super::protocol_error;
use super::sandbox_api::SandboxOperation;
use crate::api::mirror_health::MirrorId;
use crate::sources::DownloadRequest;
use crate::{ExpectedPath, ProjectInfo, SourceJob, UrlPurpose};

/// A request from a worker during a call. The names of variants and fields are on the wire.
#[derive(Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
pub(super) enum Question {
    Code {
        identity: String,
    },
    Place {
        place: usize,
    },
    /// The plugin is about to read this.
    Observe {
        aspect: ObservedAspect,
        subject: String,
    },
    Tool {
        name: String,
    },
    Suggest {
        word: String,
        candidates: Vec<String>,
    },
    Glob {
        paths: Vec<String>,
        pattern: String,
    },
    Say {
        level: Level,
        text: String,
        detail: Option<String>,
        elapsed: Option<f64>,
    },
    Quiet {
        on: bool,
    },
    Scratch,
    /// Makes a temporary folder inside `folder`, which is removed even if the worker or the daemon is killed.
    ScratchIn {
        folder: PathBuf,
    },
    /// Makes a tree of a folder, or an empty one.
    Capture {
        folder: Option<PathBuf>,
        #[serde(default)]
        consume: bool,
    },
    /// Makes a tree of a stored directory.
    Load {
        digest: String,
    },
    /// The folder for the files behind a plugin's locks. There is none while a plugin is only imported.
    LockFolder,
    Download {
        url: String,
        bearer_auth: bool,
        folder: PathBuf,
        known: Option<String>,
        expected: Option<String>,
    },
    MirrorSucceeded {
        mirror: MirrorId,
    },
    MirrorFailed {
        mirror: MirrorId,
        message: String,
    },
    Project {
        project: usize,
        question: ProjectQuestion,
    },
    Element {
        element: usize,
        question: ElementQuestion,
    },
    Directory {
        tree: usize,
        path: String,
        operation: DirectoryOperation,
    },
    Sandbox {
        operation: SandboxOperation,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ObservedAspect {
    Presence,
    Metadata,
    Contents,
    Listing,
    Variable,
    Anything,
}

#[derive(Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
pub(super) enum ProjectQuestion {
    Directory,
    ProvenanceAttributes,
    Path { path: String, place: Option<usize>, file: bool, directory: bool },
    Warn { token: String, text: String, detail: Option<String> },
    CheckAlias { alias: String, kind: String, place: usize },
    Translate { url: String },
    Substitutes { alias: String, tracking: bool },
}

impl CallContext<'_, '_> {
    pub(super) fn answer(&mut self, question: Question) -> Result<Value> {
        Ok(match question {
            Question::Code { identity } => {
                let plugin =
                    self.tables.plugins.iter().find(|plugin| plugin.identity.to_string() == identity);
                plugin.ok_or_else(|| protocol_error("it names an unknown plugin"))?.code()
            }
            Question::Place { place } => self.tables.provenance_at(Some(place)).to_string().into(),
            Question::Observe { aspect, subject } => self.observe(aspect, &subject),
            Question::Tool { name } => self
                .with_reader(|reader| find_tool(reader, &name))
                .map(|path| path.to_string_lossy().into_owned())
                .into(),
            Question::Suggest { word, candidates } => Error::new(Domain::Load, "")
                .suggest(&word, candidates.iter().map(String::as_str))
                .hint
                .clone()
                .into(),
            Question::Glob { paths, pattern } => {
                let glob = Glob::rooted(&pattern);
                paths.into_iter().filter(|path| glob.matches(path)).collect()
            }
            Question::Say { level, text, detail, elapsed } => {
                let elapsed = elapsed.and_then(|time| Duration::try_from_secs_f64(time).ok());
                self.reporter.emit(level, &text, detail.as_deref(), elapsed);
                Value::Null
            }
            Question::Quiet { on } => {
                self.reporter.nest_quiet(on);
                Value::Null
            }
            Question::Scratch => self.scratch()?.to_string_lossy().into(),
            Question::ScratchIn { folder } => {
                self.uncacheable = true;
                let partial = Arc::new(self.python.store.scratch_in(&folder)?);
                self.tables.partials.push(partial.clone());
                partial.path().to_string_lossy().into()
            }
            Question::Capture { folder, consume } => self.capture(folder.as_deref(), consume)?.into(),
            Question::Load { digest } => self.load(&digest)?.into(),
            Question::LockFolder => {
                let folder = self.tables.projects.first().map(|project| &project.source_directory);
                folder.filter(|it| std::fs::create_dir_all(it).is_ok()).map(|it| it.to_string_lossy()).into()
            }
            Question::Download { url, bearer_auth, folder, known, expected } => {
                self.uncacheable = true;
                DownloadRequest {
                    url: &url,
                    bearer_auth,
                    folder: &folder,
                    known: known.as_deref(),
                    expected: expected.as_deref(),
                }
                .download(&self.job())?
                .into()
            }
            Question::MirrorSucceeded { mirror } => {
                mirror.record_success();
                Value::Null
            }
            Question::MirrorFailed { mirror, message } => {
                mirror.record_failure(&message);
                Value::Null
            }
            Question::Project { project, question } => {
                self.about_project(&by_handle(&self.tables.projects, project)?.clone(), question)?
            }
            Question::Element { element, question } => self.about_element(element, question)?,
            Question::Directory { tree, path, operation } => self.on_directory(tree, &path, operation)?,
            Question::Sandbox { operation } => self.on_sandbox(operation)?,
        })
    }

    pub(super) fn job(&self) -> SourceJob<'_> {
        SourceJob::new(self.python, &self.reporter)
    }

    fn with_reader<T>(&self, read: impl FnOnce(&Reader) -> T) -> T {
        match self.reader {
            Some(reader) => read(reader),
            None => read(&self.python.reader()),
        }
    }

    fn scratch(&mut self) -> Result<&Path> {
        if self.tables.scratch.is_none() {
            self.tables.scratch = Some(Arc::new(self.python.store.guarded_scratch()?));
        }
        Ok(self.tables.scratch.as_ref().map_or(Path::new(""), |folder| folder.path()))
    }

    fn observe(&mut self, observed: ObservedAspect, subject: &str) -> Value {
        let aspect = match observed {
            ObservedAspect::Presence => PathAspect::Presence,
            ObservedAspect::Metadata => PathAspect::Metadata,
            ObservedAspect::Contents => PathAspect::Contents,
            ObservedAspect::Listing => PathAspect::Listing,
            ObservedAspect::Variable => return self.with_reader(|reader| reader.variable(subject)).into(),
            ObservedAspect::Anything => {
                self.uncacheable = true;
                self.with_reader(|reader| reader.prevent_reuse());
                return Value::Null;
            }
        };
        let signature = self.with_reader(|reader| reader.signature(Path::new(subject), aspect));
        if let Some(observed_paths) = &mut self.observed_paths {
            observed_paths.push(ObservedPath::new(Path::new(subject), aspect, signature.clone()));
        }
        signature.into()
    }

    fn about_project(&mut self, project: &Arc<ProjectInfo>, question: ProjectQuestion) -> Result<Value> {
        Ok(match question {
            ProjectQuestion::Directory => project.directory.to_string_lossy().into(),
            ProjectQuestion::ProvenanceAttributes => json!(project.provenance_attributes),
            ProjectQuestion::Path { path, place, file, directory } => {
                let expect = if file {
                    ExpectedPath::File
                } else if directory {
                    ExpectedPath::Directory
                } else {
                    ExpectedPath::Anything
                };
                let node = Scalar::new(&path, self.tables.provenance_at(place));
                self.with_reader(|reader| expect.project_path(reader, &project.directory, &node))
                    .map(drop)?
                    .into()
            }
            ProjectQuestion::Warn { token, text, detail } => {
                project.fatal_warnings.raise(&self.reporter, &token, &text, detail.as_deref())?.into()
            }
            ProjectQuestion::CheckAlias { alias, kind, place } => {
                let at = self.tables.provenance_at(Some(place));
                project
                    .aliases
                    .check(&alias)
                    .map_err(|error| error.context(format!("{kind} source at {at}")).pointing_at(&at))?
                    .into()
            }
            ProjectQuestion::Translate { url } => project.aliases.translate(&url).into(),
            ProjectQuestion::Substitutes { alias, tracking } => {
                let candidates = project
                    .aliases
                    .candidates(&alias, if tracking { UrlPurpose::Track } else { UrlPurpose::Fetch });
                candidates.iter().flatten().map(|candidate| self.tables.candidate(candidate)).collect()
            }
        })
    }
}
