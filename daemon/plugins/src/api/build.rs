//! What an element works with while it stages and assembles.

use std::any::Any;
use std::path::Path;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Reporter, Result, Subject};
use bstd_executor::{Action, Cleanup};
use bstd_format::Mapping;
use bstd_store::{Digest, Tree};

use super::overlaps::{OverlapChecker, StagedArtifact, StagingStep};
use crate::workers::Python;
use crate::{
    Batch, Command, CommandRole, ElementGraph, ElementId, FatalWarnings, OverlapAction, PlacedArtifact,
    Sandbox, Settings, SplitSelection, StagingNotes,
};

/// The file in a workspace's build tree that says that its configure commands have run.
pub const CONFIGURED_MARKER: &str = ".bst-prepared";

/// The parts of an artifact that dependents use.
pub struct Contents {
    pub files: Tree,
    pub public: Mapping,
}

/// The graph, the cache and the means to run commands, as one element's build sees them.
pub trait BuildHost {
    /// The direct build dependencies, in staging order.
    fn build_dependencies(&self) -> &[ElementId];

    /// `roots` and all that they need at run time, in staging order.
    fn with_runtime_dependencies(&self, roots: &[ElementId]) -> Vec<ElementId>;

    fn subject(&self, id: ElementId) -> Subject;

    fn settings(&self, id: ElementId) -> Result<Arc<Settings>>;

    fn contents(&self, id: ElementId) -> Result<Arc<Contents>>;

    /// The sources of a dependency. With `None`, the element's own, or the build tree that it continues from.
    fn sources(&self, of: Option<ElementId>) -> Result<Tree>;

    /// The element being built, in its graph.
    fn owner(&self) -> Option<(&dyn ElementGraph, ElementId)>;

    fn python(&self) -> &Python;

    /// Stores a tree that commands will ask for by digest.
    fn keep(&self, tree: &Tree) -> Result<Digest>;

    /// Runs an action. Returns the exit code and the root that the command left.
    fn run(&self, action: &Action) -> Result<(i32, Tree)>;

    /// As [`Self::run`], for integration commands. Nothing in the root but `own_folder` is particular to this
    /// element, so the result serves others too if the commands do not look in there.
    fn integrate(&self, action: &Action, own_folder: Option<&str>) -> Result<(i32, Tree)>;

    /// Makes sure that the local CAS has these files of staged trees.
    fn fetch(&self, blobs: &[Digest]) -> Result<()>;
}

#[derive(Clone, Copy, Default)]
pub struct BuildOptions {
    /// The sources are a workspace, so the next build continues from this one's build tree.
    pub workspaced: bool,
    /// Something in the build root outlives the build.
    pub keeps_build_tree: bool,
    /// How many digits of a key messages show.
    pub key_length: usize,
}

/// Where and how to stage artifacts.
pub struct StageOptions<'a> {
    pub path: &'a str,
    pub selection: &'a SplitSelection,
    pub on_overlap: OverlapAction,
}

impl<'a> StageOptions<'a> {
    pub fn at(path: &'a str) -> Self {
        static EVERYTHING: SplitSelection = SplitSelection::ALL;
        Self { path, selection: &EVERYTHING, on_overlap: OverlapAction::Warning }
    }
}

#[derive(serde::Serialize)]
pub(crate) struct ConfigurePlan {
    pub run: bool,
    /// The file to create once the commands have succeeded.
    pub marker: Option<String>,
}

/// One element's build in progress: its sandbox, and the operations that a kind may perform on it.
pub struct Build<'a> {
    pub host: &'a dyn BuildHost,
    pub settings: &'a Settings,
    pub reporter: &'a Reporter,
    pub options: BuildOptions,
    pub sandbox: Sandbox,
    /// The public data to store with the artifact. An element may change it while it assembles.
    pub public: Mapping,
    /// The folder that a failed build leaves as its artifact.
    pub collect_on_failure: Option<String>,
    pub notes: StagingNotes,
    fatal: &'a FatalWarnings,
    staging_steps: Vec<StagingStep>,
    saved_roots: Vec<(Tree, Vec<StagingStep>)>,
    /// What the element's kind keeps from one step of the build to the next.
    pub(crate) kind_state: Option<Box<dyn Any>>,
}

impl<'a> Build<'a> {
    pub fn new(
        host: &'a dyn BuildHost,
        settings: &'a Settings,
        fatal: &'a FatalWarnings,
        reporter: &'a Reporter,
        options: BuildOptions,
    ) -> Self {
        let public = settings.public.trimmed();
        Self {
            host,
            settings,
            reporter,
            options,
            sandbox: Sandbox::default(),
            public,
            collect_on_failure: None,
            notes: StagingNotes::default(),
            fatal,
            staging_steps: Vec::new(),
            saved_roots: Vec::new(),
            kind_state: None,
        }
    }

    /// Every element that the build needs, in staging order.
    pub fn dependencies(&self) -> Vec<ElementId> {
        self.host.with_runtime_dependencies(self.host.build_dependencies())
    }

    /// Stages exactly these artifacts, in order, and reports their overlaps.
    pub fn stage_artifacts(&mut self, ids: &[ElementId], placement: &StageOptions) -> Result<()> {
        let mut step = StagingStep { location: placement.path.to_owned(), staged: Vec::new() };
        if !ids.is_empty() {
            self.sandbox.root.create_directory(placement.path)?;
            // Stage into a detached tree, so that each directory is copied once, and not for every artifact.
            let mut folder = self.sandbox.root.directory(placement.path)?;
            for &id in ids {
                step.staged.push(self.stage_into(&mut folder, id, placement.selection)?);
            }
            self.sandbox.root.edit(placement.path, false, |place| {
                *place = folder;
                Ok(())
            })?;
        }
        let checker = OverlapChecker { host: self.host, reporter: self.reporter, fatal: self.fatal };
        checker.check(&step, &self.staging_steps, placement.on_overlap)?;
        self.staging_steps.push(step);
        Ok(())
    }

    fn stage_into(
        &self,
        folder: &mut Tree,
        id: ElementId,
        selection: &SplitSelection,
    ) -> Result<StagedArtifact> {
        let contents = self.host.contents(id)?;
        let subject = self.host.subject(id);
        let key = subject.key.map(|key| key.to_string()).unwrap_or_default();
        let text = format!("Staging {}/{key:.length$}", subject.name, length = self.options.key_length);
        self.reporter.about(subject).status(&text);

        let filter = selection.filter(&contents.public)?;
        let report = match &filter {
            Some(filter) => folder.import(&contents.files, Some(&|path| filter.keeps(path))),
            None => folder.import(&contents.files, None),
        }?;
        Ok(StagedArtifact { id, files: contents.files.clone(), filter, report })
    }

    /// The artifacts in the root, in the order in which they were staged.
    pub fn placed_artifacts(&self) -> impl Iterator<Item = PlacedArtifact<'_>> {
        self.staging_steps.iter().flat_map(|step| {
            step.staged.iter().map(|StagedArtifact { id, files, filter, .. }| PlacedArtifact {
                id: *id,
                location: &step.location,
                files: filter
                    .as_ref()
                    .map_or_else(|| files.clone(), |it| files.filtered(&|path| it.keeps(path))),
                is_filtered: filter.is_some(),
            })
        })
    }

    pub(crate) fn last_staged(&self) -> Option<&StagedArtifact> {
        self.staging_steps.last()?.staged.last()
    }

    /// Sets the root aside, so that staging goes to an empty one.
    pub fn enter_subsandbox(&mut self) {
        self.saved_roots
            .push((std::mem::take(&mut self.sandbox.root), std::mem::take(&mut self.staging_steps)));
    }

    /// Brings the root back, and returns the digest of what was staged meanwhile.
    pub fn leave_subsandbox(&mut self) -> Result<Digest> {
        let digest = self.host.keep(&self.sandbox.root)?;
        self.notes
            .in_subsandboxes
            .extend(self.staging_steps.iter().flat_map(|it| &it.staged).map(|it| it.id));
        (self.sandbox.root, self.staging_steps) = self.saved_roots.pop().unwrap_or_default();
        self.sandbox.subsandboxes.push(digest);
        Ok(digest)
    }

    /// Decides whether to run the configure commands. In a workspace they run once, and leave a marker in its
    /// build tree.
    pub(crate) fn plan_configure(&self, any_commands: bool) -> ConfigurePlan {
        let marker = format!("{}/{CONFIGURED_MARKER}", self.settings.variable("build-root"));
        if self.options.workspaced && any_commands && self.sandbox.root.get(&marker).is_some() {
            self.reporter.info(
                "Skipping the configure commands, which ran in an earlier build of this workspace; \
                 'build --reconfigure' runs them again",
            );
            return ConfigurePlan { run: false, marker: None };
        }
        ConfigurePlan { run: true, marker: self.options.workspaced.then_some(marker) }
    }

    /// The paths of an artifact that `selection` takes.
    pub fn manifest(&self, id: ElementId, selection: &SplitSelection) -> Result<Vec<String>> {
        let contents = self.host.contents(id)?;
        let mut paths = contents.files.paths();
        if let Some(filter) = selection.filter(&contents.public)? {
            paths.retain(|path| filter.keeps(path));
        }
        Ok(paths)
    }

    pub fn stage_sources(&mut self, directory: &str) -> Result<()> {
        self.stage_sources_of(None, directory)
    }

    pub(crate) fn stage_sources_of(&mut self, element: Option<ElementId>, directory: &str) -> Result<()> {
        self.reporter.quiet_activity("Staging sources", || {
            self.sandbox.root.create_directory(directory)?;
            if !self.sandbox.root.directory(directory)?.is_empty() {
                return Err(Error::new(
                    Domain::Element,
                    format!("Staging directory '{directory}' is not empty"),
                ));
            }
            let sources = self.host.sources(element)?;
            self.sandbox.root.edit(directory, false, |folder| folder.import(&sources, None))?;
            self.notes.sources.push((element, directory.to_owned(), sources));
            Ok(())
        })
    }

    /// The commands that an element asks to be run wherever it is staged.
    pub fn integration_commands(&self, id: ElementId) -> Result<Vec<Command>> {
        let scripts = self.host.contents(id)?.public.section("bst")?.strings("integration-commands")?;
        if scripts.is_empty() {
            return Ok(Vec::new());
        }
        let environment = self.host.settings(id)?.environment_pairs();
        let command = |script: String| Command {
            arguments: vec!["sh".into(), "-e".into(), "-c".into(), script.clone()],
            directory: "/".to_owned(),
            environment: environment.clone(),
            label: Some(script),
            role: CommandRole::Integration,
        };
        Ok(scripts.into_iter().map(command).collect())
    }

    pub fn integrate(&mut self, ids: &[ElementId]) -> Result<()> {
        let mut batch = Batch::new(false);
        for &id in ids {
            self.integration_commands(id)?.into_iter().for_each(|command| batch.push(command));
        }
        self.run_batch(batch)
    }

    /// One entry of a list such as `build-commands`.
    pub fn script(&self, text: &str) -> Command {
        let arguments = vec!["sh".into(), "-c".into(), "-e".into(), format!("{text}\n")];
        Command { label: Some(text.to_owned()), ..self.sandbox.command(arguments) }
    }

    /// The build root, if nothing needs its files once the commands have succeeded.
    pub fn disposable_build_root(&self) -> Option<&'a str> {
        let (build, install) = (self.settings.variable("build-root"), self.settings.variable("install-root"));
        let overlaps_install_root =
            !install.is_empty() && (build.starts_with(install) || install.starts_with(build));
        (!(self.options.workspaced
            || self.options.keeps_build_tree
            || overlaps_install_root
            || build.is_empty()))
        .then_some(build)
    }

    /// Runs one command and returns its exit code.
    pub fn run(&mut self, command: &Command, read_only: bool) -> Result<i32> {
        self.run_and_clean(command, read_only, None)
    }

    fn run_and_clean(&mut self, command: &Command, read_only: bool, cleanup: Option<Cleanup>) -> Result<i32> {
        let own_folder = self.own_folder();
        self.notes.has_commands |= command.role == CommandRole::Build;
        let action = Action {
            capture_mtimes: self.options.workspaced && command.role == CommandRole::Build,
            cleanup,
            ..self.sandbox.action(command, read_only, self.settings.sandbox.platform())?
        };
        let (exit_code, root) = match command.role {
            CommandRole::Build => self.host.run(&action)?,
            CommandRole::Integration => self.host.integrate(&action, own_folder)?,
        };
        self.sandbox.root = root;
        Ok(exit_code)
    }

    /// The outermost folder that the next command makes only to hold the build root, which has the element's name.
    fn own_folder(&self) -> Option<&'a str> {
        let build_root = self.settings.variable("build-root");
        let folders = Path::new(build_root).ancestors().filter_map(Path::to_str);
        let missing = folders.take_while(|folder| self.sandbox.root.lookup(folder, true).is_err()).last();
        missing.filter(|_| self.sandbox.marked.iter().any(|folder| folder == build_root))
    }

    /// Whether emptying `folder` in a read-only root is the same as not capturing it.
    fn can_discard(&self, folder: &str) -> bool {
        let overlaps =
            |other: &&String| Path::new(other).starts_with(folder) || Path::new(folder).starts_with(other);
        self.sandbox.marked.iter().filter(overlaps).eq([folder])
    }

    pub fn run_batch(&mut self, mut batch: Batch) -> Result<()> {
        let (read_only, collect) = (batch.read_only, batch.collect.take());
        let cleanup = batch.take_cleanup(|folder| read_only && self.can_discard(folder));
        let Some(command) = batch.into_command() else { return Ok(()) };
        // Scripts match this line of the log, which has no key under BuildStream.
        self.reporter.without_key().activity("Running commands", command.label.as_deref(), || {
            if self.run_and_clean(&command, read_only, cleanup)? == 0 {
                return Ok(());
            }
            self.collect_on_failure = collect;
            Err(Error::new(Domain::Sandbox, "Command failed").reason(Reason::CommandFailed))
        })
    }
}
