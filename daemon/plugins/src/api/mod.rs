//! The interface between kinds and the rest of the daemon, shaped like BuildStream's plugin API.
//!
//! [`element`] and [`source`] have the traits that a kind implements. The other modules have what it is handed.

pub mod aliases;
pub mod batch;
pub mod build;
pub mod element;
pub mod mirror_health;
pub mod origin;
pub mod overlaps;
pub mod project;
pub mod sandbox;
pub mod settings;
pub mod source;
pub mod splits;
pub mod staging_notes;
pub mod warnings;
