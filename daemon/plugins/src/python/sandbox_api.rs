//! The Sandbox API, and the Element methods that stage into a sandbox.

use bstd_base::{Domain, Error, Result};
use bstd_format::Node;
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::CallContext;
use super::directory_api::file_list;
use super::entry_order::EntryOrder;
use crate::{Batch, Build, Command, ElementId, OverlapAction, SplitSelection, StageOptions};

#[derive(Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
pub(super) enum SandboxOperation {
    SetEnvironment {
        environment: Vec<(String, String)>,
    },
    SetWorkingDirectory {
        path: String,
    },
    Mark {
        path: String,
    },
    /// Fills in a command's defaults as they are now, since it may run later.
    Complete {
        arguments: Vec<String>,
        directory: Option<String>,
        environment: Option<Vec<(String, String)>>,
        label: Option<String>,
    },
    Run {
        command: Command,
        read_only: bool,
    },
    Batch {
        steps: Vec<BatchStep>,
        read_only: bool,
    },
    Stage {
        elements: Vec<usize>,
        path: String,
        on_overlap: OverlapAction,
        selection: SplitSelection,
        report: bool,
    },
    StageSources {
        element: usize,
        path: String,
    },
    Manifest {
        element: usize,
        selection: SplitSelection,
    },
    IntegrationCommands {
        element: usize,
    },
    SetPublicData {
        domain: String,
        data: Value,
    },
    DisposableBuildRoot,
    PlanConfigure {
        any: bool,
    },
    EnterSubsandbox,
    LeaveSubsandbox,
}

impl SandboxOperation {
    /// Whether the root is another tree afterwards, whose entries are in the order of a loaded one.
    fn replaces_root(&self) -> bool {
        match self {
            Self::Batch { steps, .. } => !steps.is_empty(),
            Self::Run { .. } | Self::EnterSubsandbox | Self::LeaveSubsandbox => true,
            _ => false,
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum BatchStep {
    Command(Command),
    Touch(String),
    Clean(String),
}

impl<'b> CallContext<'_, 'b> {
    fn build(&mut self) -> Result<&mut Build<'b>> {
        self.build.as_deref_mut().ok_or_else(|| {
            Error::new(Domain::Plugin, "This can only be done while the element is being built")
        })
    }

    fn dependency_at(&self, number: usize) -> Result<ElementId> {
        self.element_at(number)?
            .ok_or_else(|| Error::new(Domain::Element, "An element has no artifact while it is being built"))
    }

    pub(super) fn on_sandbox(&mut self, operation: SandboxOperation) -> Result<Value> {
        if operation.replaces_root() {
            self.tables.orders.remove(&0);
        }
        Ok(match operation {
            SandboxOperation::SetEnvironment { environment } => {
                self.build()?.sandbox.environment = Some(environment);
                Value::Null
            }
            SandboxOperation::SetWorkingDirectory { path } => {
                self.build()?.sandbox.set_working_directory(&path)?.into()
            }
            SandboxOperation::Mark { path } => self.build()?.sandbox.mark_directory(&path)?.into(),
            SandboxOperation::Complete { arguments, directory, environment, label } => {
                let default = self.build()?.sandbox.command(arguments);
                let directory = directory.filter(|it| !it.is_empty()).unwrap_or(default.directory);
                json!(Command {
                    directory,
                    environment: environment.unwrap_or(default.environment),
                    label,
                    ..default
                })
            }
            SandboxOperation::Run { command, read_only } => self.build()?.run(&command, read_only)?.into(),
            SandboxOperation::Batch { steps, read_only } => {
                self.build()?.run_batch(batch(steps, read_only))?.into()
            }
            SandboxOperation::Stage { elements, path, on_overlap, selection, report } => {
                let ids = elements
                    .into_iter()
                    .map(|number| self.dependency_at(number))
                    .collect::<Result<Vec<_>>>()?;
                self.order(0)?;
                self.build()?.stage_artifacts(
                    &ids,
                    &StageOptions { path: &path, selection: &selection, on_overlap },
                )?;
                for id in ids {
                    let files = self.build()?.host.contents(id)?.files.clone();
                    self.order(0)?.at(&path).import(&files, &EntryOrder::default());
                }
                let staged = self.build()?.last_staged().filter(|_| report);
                staged
                    .map(|it| {
                        file_list(
                            &it.files,
                            &EntryOrder::default(),
                            &|path| it.filter.as_ref().is_none_or(|filter| filter.keeps(path)),
                            &it.report,
                        )
                    })
                    .into()
            }
            SandboxOperation::StageSources { element, path } => {
                let id = self.element_at(element)?;
                self.order(0)?;
                self.build()?.stage_sources_of(id, &path)?;
                if let Ok(staged) = self.tree(0)?.directory(&path) {
                    *self.order(0)?.at(&path) = EntryOrder::loaded(staged);
                }
                Value::Null
            }
            SandboxOperation::Manifest { element, selection } => {
                let id = self.dependency_at(element)?;
                self.build()?.manifest(id, &selection)?.into()
            }
            SandboxOperation::IntegrationCommands { element } => {
                let id = self.dependency_at(element)?;
                json!(self.build()?.integration_commands(id)?)
            }
            SandboxOperation::SetPublicData { domain, data: Value::Null } => {
                self.build()?.public.remove(&domain);
                Value::Null
            }
            SandboxOperation::SetPublicData { domain, data } => {
                self.build()?.public.insert(&domain, Node::from_json(&data));
                Value::Null
            }
            SandboxOperation::DisposableBuildRoot => self.build()?.disposable_build_root().into(),
            SandboxOperation::PlanConfigure { any } => json!(self.build()?.plan_configure(any)),
            SandboxOperation::EnterSubsandbox => {
                self.build()?.enter_subsandbox();
                Value::Null
            }
            SandboxOperation::LeaveSubsandbox => self.build()?.leave_subsandbox()?.to_string().into(),
        })
    }
}

fn batch(steps: Vec<BatchStep>, read_only: bool) -> Batch {
    let mut batch = Batch::new(read_only);
    for step in steps {
        match step {
            BatchStep::Command(command) => batch.push(command),
            BatchStep::Touch(path) => batch.touch(&path),
            BatchStep::Clean(folder) => batch.clean(&folder),
        }
    }
    batch
}
