//! The kinds of dependency that a command or a walk follows.

/// Which elements a walk from some starting points visits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    /// They and every dependency.
    All,
    /// What is staged to build them.
    Build,
    /// They and what they need at run time.
    Run,
}
