//! The kinds of job, one to a module: [`track`], [`fetch`], [`build`], [`pull`] and [`push`].
//!
//! Each has a function that makes a `scheduler::Job` from what a request knows. The job's closure owns all
//! that it needs, and gets the rest from its `JobContext`. Its `shared_as` name lets two requests share one
//! run, so that name must cover all that the result depends on.
//!
//! [`sources`], [`transfer`], [`traces`] and [`history`] are steps that several kinds take.
//!
//! Invariants:
//! - A job writes its refs last, so one that fails or is cancelled leaves nothing that counts as cached.
//! - A job may run again after a temporary failure.

pub(crate) mod build;
pub(crate) mod fetch;
pub(crate) mod history;
mod lookahead;
pub(crate) mod pull;
pub(crate) mod push;
pub(crate) mod sources;
pub(crate) mod traces;
pub(crate) mod track;
pub(crate) mod transfer;
