//! A language server for BuildStream projects. It holds the text of the open files, and asks bstd about them.
//!
//! - [`serve`] reads messages with `incoming`, and passes each to the `Server`, which follows LSP's
//!   lifecycle.
//! - The `Workspace` has the open documents and the editor's folders. Notifications change it.
//! - A `RequestContext` is what one request works with: a snapshot of the workspace, and a `DaemonClient`.
//! - `queries` and `commands` have the request handlers. `diagnostics` checks the open files on its own
//!   thread.
//! - `outgoing` writes every message to the editor.
//!
//! For a hover, the server starts a thread with a new context. The handler converts the position with a
//! `LineIndex`, and calls `editor.hover` on the daemon with the text of all unsaved files. It converts the
//! answer to LSP's types, and the thread sends the response. Cancelling the request closes its daemon
//! connection.
//!
//! Invariants:
//! - The thread that reads the editor's messages never waits for the daemon.
//! - A request sees the open files as they were when it arrived.
//! - A malformed message does not keep the next from being read.
//! - An open file's URI goes back to the editor spelled exactly as it came.

mod capabilities;
mod commands;
mod context;
mod daemon;
mod diagnostics;
mod error;
mod incoming;
mod initialize;
mod line_index;
mod markup;
mod outgoing;
mod params;
mod parent_process;
mod progress;
mod queries;
mod server;
mod uri;
mod workspace;

pub use crate::daemon::Connect;

use std::io;
use std::ops::ControlFlow;

use bstd_protocol::Invocation;

use crate::server::Server;

/// Serves the editor on standard input and output until it leaves. False if it did not ask for a shutdown first.
pub fn serve(invocation: Invocation, connect: Connect) -> io::Result<bool> {
    let mut server = Server::new(invocation, connect);
    let mut input = io::stdin().lock();
    loop {
        let flow = match incoming::read(&mut input)? {
            Some(Ok(message)) => server.handle(message),
            Some(Err(invalid)) => {
                outgoing::reject(invalid);
                ControlFlow::Continue(())
            }
            None => ControlFlow::Break(()),
        };
        if flow.is_break() {
            return Ok(server.is_shut_down());
        }
    }
}
