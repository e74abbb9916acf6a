use std::fs;
use std::path::{Component, Path, PathBuf};

use bstd_protocol::{ArtifactLog, ArtifactLogFiles, ArtifactParams};

use crate::app::App;
use crate::failure::{Context, Result};

/// Print the logs of the builds that made artifacts
#[derive(clap::Args)]
pub struct Log {
    /// Create this folder, and save the logs in it instead
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    #[command(flatten)]
    remote: super::RemoteArgs,
    /// Elements, artifact names or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl Log {
    pub fn run(self, app: &mut App) -> Result {
        let params = ArtifactParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            remote: self.remote.server,
            ..Default::default()
        };
        let logs = app.call::<ArtifactLogFiles>(&params)?;
        let done = match &self.out {
            Some(folder) => save(&logs.artifacts, folder),
            None if app.options.json => Ok(()),
            None => concatenate(&logs.artifacts).and_then(|all| app.console.page(&all)),
        };
        done.map_err(|failure| failure.with_exit_code(1))?;
        app.print_if_json(&logs)
    }
}

fn concatenate(logs: &[ArtifactLog]) -> Result<Vec<u8>> {
    let mut all = Vec::new();
    for file in logs.iter().filter_map(|log| log.files.first()) {
        all.extend(read(file)?);
        all.push(b'\n');
    }
    Ok(all)
}

fn save(logs: &[ArtifactLog], folder: &Path) -> Result {
    fs::create_dir(folder).cannot(format_args!("create {}", folder.display()))?;
    for log in logs {
        // Only normal components are kept, because a name from an artifact could lead outside the folder.
        let name: PathBuf =
            Path::new(&log.name).components().filter(|it| matches!(it, Component::Normal(_))).collect();
        for (index, file) in log.files.iter().enumerate() {
            let path = folder.join(match log.files.len() {
                1 => name.with_extension("log"),
                _ => name.join(format!("{index}.log")),
            });
            let content = read(file)?;
            let parent = path.parent().map_or(Ok(()), fs::create_dir_all);
            parent
                .and_then(|()| fs::write(&path, content))
                .cannot(format_args!("write {}", path.display()))?;
        }
    }
    Ok(())
}

fn read(file: &Path) -> Result<Vec<u8>> {
    fs::read(file).cannot(format_args!("read the log {}", file.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saves_inside_a_new_folder() {
        let scratch = tempfile::tempdir().unwrap();
        let (blob, out) = (scratch.path().join("blob"), scratch.path().join("out"));
        fs::write(&blob, "text").unwrap();
        let logs = [ArtifactLog { name: "../sub/a.bst".into(), files: vec![blob] }];
        save(&logs, &out).unwrap();
        assert_eq!(fs::read(out.join("sub/a.log")).unwrap(), b"text");
        assert!(save(&logs, &out).is_err());
    }
}
