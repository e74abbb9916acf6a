//! The rule for the names of projects, options and variables.

use bstd_base::{Error, LoadReason, Provenance, Result};

/// Checks that `name` can name a project, option or variable.
pub fn check_symbol(name: &str, purpose: &str, dashes: bool, at: &Provenance) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || (dashes && c == '-');
    if name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(allowed) {
        return Ok(());
    }
    let others = if dashes { "digits, underscores and dashes" } else { "digits and underscores" };
    Err(Error::load(LoadReason::InvalidSymbolName, format!("Invalid symbol name for {purpose}: '{name}'"))
        .at(at)
        .detail(format!("Use ASCII letters, {others}, and do not start with a digit.")))
}
