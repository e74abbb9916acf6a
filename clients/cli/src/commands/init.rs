use std::path::{self, Component, Path, PathBuf};
use std::{fs, io};

use bstd_protocol::{BUILDSTREAM_VERSION, ErrorReport};

use crate::app::App;
use crate::failure::{Context, Failure, Result};
use crate::options::folder;
use crate::render::{Text, palette};

/// Create a project
#[derive(clap::Args)]
pub struct Init {
    /// The project's name; without it, a terminal asks for each setting
    #[arg(long, value_name = "NAME")]
    project_name: Option<String>,
    /// The oldest BuildStream release that the project works with
    #[arg(long, value_name = "VERSION", default_value = newest_version(), allow_hyphen_values = true)]
    min_version: String,
    /// The project's folder for elements
    #[arg(long, value_name = "FOLDER", default_value = "elements")]
    element_path: String,
    /// Replace an existing project.conf
    #[arg(short, long)]
    force: bool,
    /// Where to create the project
    #[arg(value_parser = folder(), default_value = ".")]
    target_directory: PathBuf,
}

struct Settings {
    name: String,
    min_version: String,
    element_path: String,
}

impl Init {
    pub fn run(self, app: &mut App) -> Result {
        if let Some(directory) = &app.options.directory {
            return Err(Failure::new("init-with-set-directory", "init does not take -C or --directory")
                .with_detail(format!(
                    "Name the folder after the command: bstc init {}",
                    directory.display()
                )));
        }
        let directory = path::absolute(&self.target_directory).cannot("find the project's folder")?;
        let file = directory.join("project.conf");
        if !self.force && file.exists() {
            let message = format!("{} exists; --force replaces it", file.display());
            return Err(Failure::new("project-exists", message));
        }
        let settings = self.settings(app)?;
        let elements = directory.join(&settings.element_path);
        fs::create_dir_all(&elements).cannot(format_args!("create {}", elements.display()))?;
        fs::write(&file, settings.project_conf()).cannot(format_args!("write {}", file.display()))?;
        app.console.eprint(&format!("\nWrote {}\n", file.display()).as_str().into())?;
        app.print_if_json(&serde_json::json!({ "path": file.to_string_lossy() }))
    }

    fn settings(self, app: &App) -> Result<Settings> {
        let Self { min_version, element_path, .. } = self;
        match self.project_name.filter(|name| !name.is_empty()) {
            Some(name) => {
                check_name(&name)?;
                check_version(&min_version)?;
                check_element_path(&element_path)?;
                Ok(Settings { name, min_version, element_path })
            }
            None if app.options.interactive() => Ok(Settings {
                name: ask(app, "Project name", None, check_name)?,
                min_version: ask(
                    app,
                    "Oldest BuildStream release to support",
                    Some(&min_version),
                    check_version,
                )?,
                element_path: ask(app, "Folder for elements", Some(&element_path), check_element_path)?,
            }),
            None => {
                Err(Failure::new("unspecified-project-name", "The project needs a name: pass --project-name"))
            }
        }
    }
}

impl Settings {
    fn project_conf(&self) -> String {
        format!(
            "# Tells this project's artifacts apart from those of others\nname: {}\n\n\
             # The oldest BuildStream release that can load the project\nmin-version: {}\n\n\
             # The folder of the .bst files\nelement-path: {}\n",
            yaml_scalar(&self.name),
            self.min_version,
            yaml_scalar(&self.element_path),
        )
    }
}

/// Quotes a value that YAML might read as something else.
fn yaml_scalar(value: &str) -> String {
    let plain = value.starts_with(|c: char| c.is_ascii_alphanumeric())
        && value.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    if plain { value.into() } else { serde_json::Value::from(value).to_string() }
}

/// Asks until the answer passes `check`.
fn ask(app: &App, question: &str, default: Option<&str>, check: fn(&str) -> Result) -> Result<String> {
    let mut prompt = Text::default();
    prompt.styled(palette::CONTENT, question).plain(default.map_or(": ".into(), |it| format!(" [{it}]: ")));
    loop {
        app.console.eprint(&prompt)?;
        let mut line = String::new();
        if io::stdin().read_line(&mut line).cannot("read the answer")? == 0 {
            return Err(Failure::new("aborted", "No project was created").with_exit_code(1));
        }
        let answer = Some(line.trim()).filter(|it| !it.is_empty()).or(default).unwrap_or_default();
        match check(answer).as_ref().err().and_then(Failure::report) {
            Some(report) => app.console.print_error(report)?,
            None => return Ok(answer.into()),
        }
    }
}

fn check_name(name: &str) -> Result {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    if name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(allowed) {
        return Ok(());
    }
    Err(Failure::from(ErrorReport {
        domain: "load".into(),
        reason: Some("invalid-symbol-name".into()),
        message: format!("'{name}' cannot be the name of a project"),
        detail: Some("Use letters, digits, underscores and dashes, and do not start with a digit.".into()),
        ..Default::default()
    }))
}

/// The release that we follow, without its patch level.
fn newest_version() -> &'static str {
    BUILDSTREAM_VERSION.rsplit_once('.').map_or(BUILDSTREAM_VERSION, |(version, _)| version)
}

fn check_version(version: &str) -> Result {
    let numbers =
        |version: &str| version.split('.').map(|it| it.parse::<u32>().ok()).collect::<Option<Vec<_>>>();
    match (numbers(version).as_deref(), numbers(newest_version()).as_deref()) {
        (Some([major, minor, ..]), Some([our_major, our_minor]))
            if major == our_major && minor <= our_minor =>
        {
            Ok(())
        }
        _ => Err(Failure::new(
            "invalid-min-version",
            format!("'{version}' is not a BuildStream release from 2.0 to {}", newest_version()),
        )),
    }
}

fn check_element_path(path: &str) -> Result {
    if Path::new(path).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        return Ok(());
    }
    Err(Failure::new(
        "invalid-element-path",
        format!("The element path '{path}' must be relative, without '..'"),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checks_settings() {
        assert!(check_name("my-project_2").is_ok());
        assert!(["", "2nd", "a b"].iter().all(|it| check_name(it).is_err()));
        assert!(["2.0", newest_version()].iter().all(|it| check_version(it).is_ok()));
        assert!(["2", "1.6", "2.999", "two"].iter().all(|it| check_version(it).is_err()));
        assert!(check_element_path("./a/b").is_ok());
        assert!(["/a", "a/../b"].iter().all(|it| check_element_path(it).is_err()));
    }

    #[test]
    fn quotes_only_where_needed() {
        assert_eq!((yaml_scalar("a/b"), yaml_scalar("a: #b")), ("a/b".into(), "\"a: #b\"".into()));
    }
}
