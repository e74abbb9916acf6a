//! The menu that asks what to do after a job has failed, or after Ctrl-C.

use std::path::Path;

use bstd_protocol::{Choice, FailedBuildTree, JobId, JobQuestion};

use crate::console::Console;
use crate::failure::{Context, Result};
use crate::pty;
use crate::render::{self, Text, palette};

/// What the user chose from the menu.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    Answer(Choice),
    ShowLog(&'a Path),
    OpenShell(&'a JobId, &'a FailedBuildTree),
}

/// The choices for one of the daemon's questions.
pub struct JobMenu<'a> {
    title: String,
    /// Each item's name, description and meaning. Typing any prefix of the name selects it.
    items: Vec<(&'static str, &'static str, Selection<'a>)>,
}

impl<'a> JobMenu<'a> {
    pub fn new(question: &'a JobQuestion, log: Option<&'a Path>) -> Self {
        let mut items = vec![
            ("continue", "Run the other jobs", Selection::Answer(Choice::Continue)),
            ("quit", "Let jobs finish", Selection::Answer(Choice::Quit)),
            ("terminate", "End jobs now (^C)", Selection::Answer(Choice::Terminate)),
        ];
        let job = question.job.as_ref();
        items.extend(job.map(|_| ("retry", "Run the job again", Selection::Answer(Choice::Retry))));
        items.extend(log.map(|path| ("log", "Read its whole log", Selection::ShowLog(path))));
        let sandbox = job.zip(question.build_tree.as_ref());
        items.extend(
            sandbox.map(|(job, tree)| ("shell", "Enter its sandbox", Selection::OpenShell(job, tree))),
        );
        let title = job.map_or_else(
            || "Interrupted".into(),
            |job| format!("{} of {} failed", render::capitalized(&job.action), job.element),
        );
        Self { title, items }
    }

    /// Shows the menu, and prompts until the user selects an item. Ctrl-C and Ctrl-D select `terminate`.
    pub fn select(&self, console: &Console) -> Result<Selection<'a>> {
        console.eprint(&self.render())?;
        loop {
            let prompt = || drop(console.eprint(&"Choice [continue]: ".into()));
            let Some(line) = pty::read_line(prompt).cannot("read the answer")? else {
                return console.eprint(&"\n".into()).map(|()| Selection::Answer(Choice::Terminate));
            };
            let typed = line.trim().to_lowercase();
            match self.items.iter().find(|(name, ..)| name.starts_with(&typed)) {
                Some((.., selection)) => return Ok(*selection),
                None => console.eprint(&"Type the first letter of a choice.\n".into())?,
            }
        }
    }

    fn render(&self) -> Text {
        let mut text = Text::from("\n");
        text.styled(palette::TITLE, &self.title).plain("\n");
        for (name, description, _) in &self.items {
            let (key, rest) = name.split_at(1);
            text.styled(palette::PLAIN.bold(), format!("({key})")).plain(format!("{rest:<8} "));
            text.styled(palette::DETAIL, description).plain("\n");
        }
        text
    }
}
