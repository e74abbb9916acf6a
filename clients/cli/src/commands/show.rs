use bstd_protocol::{self as protocol, Deps, Order, ShowParams};

use crate::app::App;
use crate::failure::Result;
use crate::options::{choice, deps};
use crate::render::{ElementField, ElementFormat};

const FIELDS: &str = "\
Fields of --format:
  %{name}, %{kind}, %{description}
  %{key}, %{full-key}                      The cache key, short or whole
  %{state}                                 no reference, junction, waiting, fetch needed,
                                           buildable, cached or failed
  %{config}, %{vars}, %{env}, %{public}    The element's settings, as YAML
  %{deps}, %{build-deps}, %{runtime-deps}  Direct dependencies, as YAML
  %{source-info}                           Where the sources come from, as YAML
  %{workspaced}, %{workspace-dirs}         Whether a workspace is open, and where
  %{artifact-cas-digest}                   The digest of the artifact's files

A field can be padded or cut as in Python: '%{state: >12} %{name:.<40} %{full-key:.16}'";

/// Describe elements and their state
#[derive(clap::Args)]
#[command(after_help = FIELDS)]
pub struct Show {
    /// Which dependencies to list
    #[arg(short, long, value_parser = deps(), default_value = "all")]
    deps: Deps,
    /// Leave out this element, and what only it needs
    #[arg(long, value_name = "ELEMENT")]
    except: Vec<String>,
    /// List dependencies first, or by name
    #[arg(long, value_parser = choice::<Order>(&["stage", "alpha"]), default_value = "stage")]
    order: Order,
    /// What to print for each element [default: from the user configuration]
    #[arg(short, long, allow_hyphen_values = true)]
    format: Option<String>,
    /// Names or globs [default: the current workspace's element, or the project's default targets]
    elements: Vec<String>,
}

impl Show {
    pub fn run(self, app: &mut App) -> Result {
        let result = app.call::<protocol::Show>(&ShowParams {
            invocation: app.invocation()?,
            targets: self.elements,
            deps: Some(self.deps),
            except: self.except,
            order: self.order,
            format: self.format.filter(|format| !format.is_empty()),
        })?;
        let format = ElementFormat::parse(&result.format, app.log_settings().key_length)?;
        if format.shows(ElementField::ArtifactCasDigest) {
            for element in result.elements.iter().filter(|it| it.artifact_cas_digest.is_none()) {
                app.warn(&element.name, element.key.as_deref(), "No CAS digest: the artifact is not cached")?;
            }
        }
        app.print(&result, |result| format.render(&result.elements))
    }
}
