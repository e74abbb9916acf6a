//! The client against servers in this process.

mod access;
mod certificates;
mod failures;
mod fixtures;
mod links;
mod mock;
mod protocol;
mod relay;
mod services;
mod transfers;
