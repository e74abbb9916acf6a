use bstd_protocol::{self as protocol, DoctorResult, Health, InvocationParams};

use crate::app::App;
use crate::failure::{Failure, Result};
use crate::render::{Text, palette};

/// Check namespaces, FUSE, inotify, Python and the disk, and name each fix
#[derive(clap::Args)]
pub struct Doctor {}

impl Doctor {
    pub fn run(self, app: &mut App) -> Result {
        let result = app.call::<protocol::Doctor>(&InvocationParams { invocation: app.invocation()? })?;
        app.print(&result, describe)?;
        if result.checks.iter().any(|check| check.health == Health::Broken) {
            return Err(Failure::new("host-unfit", "Builds will fail on this host"));
        }
        Ok(())
    }
}

fn describe(result: &DoctorResult) -> Text {
    let mut text = Text::default();
    for check in &result.checks {
        let (style, word) = match check.health {
            Health::Good => (palette::GREEN, "good"),
            Health::Limited => (palette::YELLOW, "limited"),
            Health::Broken => (palette::RED, "broken"),
        };
        text.styled(style, format!("{word:<9}")).plain(format!("{:<12}{}\n", check.name, check.finding));
        if let Some(fix) = &check.fix {
            text.plain(format!("{:21}Fix: {fix}\n", ""));
        }
    }
    text
}
