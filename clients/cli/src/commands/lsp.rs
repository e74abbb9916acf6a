use std::os::unix::net::UnixStream;

use bstd_protocol::ErrorReport;

use crate::app::App;
use crate::failure::{Context, Failure, Result};
use crate::rpc::connect_stream;

/// Serve an editor with the Language Server Protocol, on standard input and output
///
/// Opening a project runs its Python plugins.
#[derive(clap::Args)]
pub struct Lsp {
    /// Accepted because editors pass it; there is no other transport
    #[arg(long)]
    stdio: bool,
}

impl Lsp {
    pub fn run(self, app: &mut App) -> Result {
        if app.options.no_daemon {
            return Err(Failure::new(
                "daemon-unavailable",
                "The language server cannot work with --no-daemon",
            )
            .with_detail("To give it a daemon of its own, set BSTD_SOCKET."));
        }
        let shut_down = bstd_lsp::serve(app.invocation()?, connect).cannot("read from the editor")?;
        if shut_down { Ok(()) } else { Err(Failure::Silent { exit_code: 1 }) }
    }
}

fn connect() -> Result<UnixStream, Box<ErrorReport>> {
    connect_stream().map_err(|failure| Box::new(failure.report().cloned().unwrap_or_default()))
}
