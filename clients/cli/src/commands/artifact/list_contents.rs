use bstd_protocol::{ArtifactListContents, ArtifactListings, ArtifactParams, EntryKind, ListedEntry};

use crate::app::App;
use crate::failure::{Failure, Result};
use crate::render::Text;
use crate::render::palette::{CONTENT, FRAME};

/// List the files in artifacts
#[derive(clap::Args)]
pub struct ListContents {
    /// Show modes, types, sizes and the targets of links
    #[arg(short, long)]
    long: bool,
    #[command(flatten)]
    remote: super::RemoteArgs,
    /// Elements, artifact names or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl ListContents {
    pub fn run(self, app: &mut App) -> Result {
        let params = ArtifactParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            remote: self.remote.server,
            ..Default::default()
        };
        let listings = app.call::<ArtifactListContents>(&params)?;
        if listings.artifacts.is_empty() {
            return Err(Failure::new("not-cached", "None of these artifacts is cached").with_exit_code(1));
        }
        app.print(&listings, |listings| render(listings, self.long))
    }
}

fn render(listings: &ArtifactListings, long: bool) -> Text {
    let mut text = Text::default();
    for artifact in &listings.artifacts {
        text.styled(FRAME, format!("  {}:\n", artifact.name));
        if artifact.entries.is_empty() {
            text.styled(CONTENT, "\tThis element has no associated artifacts\n");
        }
        for entry in &artifact.entries {
            text.styled(CONTENT, if long { long_line(entry) } else { format!("\t{}\n", entry.path) });
        }
    }
    text.plain("\n");
    text
}

fn long_line(entry: &ListedEntry) -> String {
    let (mode, kind, size, link) = match &entry.kind {
        EntryKind::Directory => ("drwxr-xr-x", "dir", 0, String::new()),
        EntryKind::File { size, executable: true } => ("-rwxr-xr-x", "exe", *size, String::new()),
        EntryKind::File { size, executable: false } => ("-rw-r--r--", "reg", *size, String::new()),
        EntryKind::Symlink { target } => {
            ("lrwxrwxrwx", "link", target.chars().count() as u64, format!(" -> {target}"))
        }
    };
    format!("\t{mode}  {kind:<7}{size:<11} {}{link}\n", entry.path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_shows_its_target() {
        let entry = ListedEntry { path: "bin".into(), kind: EntryKind::Symlink { target: "usr/bin".into() } };
        assert_eq!(long_line(&entry), "\tlrwxrwxrwx  link   7           bin -> usr/bin\n");
    }
}
