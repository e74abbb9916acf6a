use std::path::{Path, PathBuf};
use std::{fs, io};

use clap_mangen::Man;

use super::Cli;
use crate::app::App;
use crate::failure::{Context, Result};
use crate::options::folder;

/// Write a man page for each command
#[derive(clap::Args)]
pub struct Manual {
    /// The folder for the pages, such as ~/.local/share/man/man1
    #[arg(value_parser = folder())]
    directory: PathBuf,
}

impl Manual {
    pub fn run(self, _: &mut App) -> Result {
        let mut grammar = Cli::grammar();
        grammar.build();
        fs::create_dir_all(&self.directory)
            .and_then(|()| write_pages(&grammar, &self.directory))
            .cannot(format_args!("write man pages to {}", self.directory.display()))
    }
}

fn write_pages(command: &clap::Command, folder: &Path) -> io::Result<()> {
    let page = Man::new(command.clone()).source(concat!("bstd ", env!("CARGO_PKG_VERSION")));
    page.generate_to(folder)?;
    command.get_subcommands().filter(|it| !it.is_hide_set()).try_for_each(|it| write_pages(it, folder))
}
