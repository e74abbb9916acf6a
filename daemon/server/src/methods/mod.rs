//! The JSON-RPC method table, with one module for each group of methods.
//!
//! A method converts its parameters from the protocol's types, calls a function in `bstd_engine::commands`,
//! and converts the result back. There are two kinds:
//!
//! - [`MethodTable::daemon_method`] needs only the daemon or the connection, as `cancel` does.
//! - [`MethodTable::command`] first resolves the client's [`invocation`], and makes an engine `Request`.
//!
//! To add a method, define it in `bstd_protocol`, and register it in [`table`] or in its module's `register`.
//!
//! Invariants:
//! - Each call but `suspend` and `resume` runs on a thread of its own, and may block.
//! - A panic becomes that call's error, and the daemon goes on.

mod artifact;
mod build;
mod cache;
mod control;
mod doctor;
mod editor;
mod incremental;
mod invocation;
mod names;
mod query;
mod shell;
mod show;
mod source;
mod unknown_params;
mod watch;
mod why;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bstd_base::{Cancel, Domain, Error, Result};
use bstd_engine::{Request, Selection};
use bstd_graph::Scope;
use bstd_protocol as wire;
use bstd_protocol::{Deps, Method};
use jsonrpsee_core::server::{Methods, RpcModule};
use jsonrpsee_types::{ErrorCode, ErrorObject, ErrorObjectOwned};

use crate::call::Call;
use crate::daemon::Daemon;
use crate::errors::error_report;
use crate::events::{EventForwarder, log_settings};

type RpcResult<T> = Result<T, ErrorObjectOwned>;
type DaemonMethod<Params, T> = fn(&Daemon, &Arc<Call>, Params) -> RpcResult<T>;

pub fn table(daemon: Arc<Daemon>) -> Methods {
    let mut table = MethodTable(RpcModule::from_arc(daemon));
    table.daemon_method::<wire::Discover>(|_, _, _| Ok(wire::openrpc::document()));
    table.daemon_method::<wire::Status>(|daemon, _, _| Ok(daemon.status()));
    table.daemon_method::<wire::Greet>(|daemon, _, params| {
        let standing = daemon.lifecycle.greet(&params.version);
        Ok(wire::GreetResult { standing, context: daemon.context.clone() })
    });
    table.daemon_method::<wire::Stop>(|daemon, _, _| {
        daemon.lifecycle.stop();
        Ok(wire::Done {})
    });
    table.daemon_method::<wire::Cancel>(|_, call, params| {
        call.end();
        let controls = call.client.controls_of(&params.request);
        controls.iter().for_each(|(cancel, _)| cancel.cancel());
        Ok(wire::CancelResult { cancelled: !controls.is_empty() })
    });
    table.command::<wire::Doctor>(|it| &mut it.invocation, doctor::doctor);
    table.command::<wire::Show>(|it| &mut it.invocation, show::show);
    table.command::<wire::Build>(|it| &mut it.invocation, build::build);
    table.command::<wire::Watch>(|it| &mut it.build.invocation, watch::watch);
    table.command::<wire::WatchElements>(|it| &mut it.invocation, watch::elements);
    table.command::<wire::Shell>(|it| &mut it.invocation, shell::shell);
    table.command::<wire::SourceFetch>(|it| &mut it.invocation, source::fetch);
    table.command::<wire::SourceTrack>(|it| &mut it.invocation, source::track);
    table.command::<wire::SourceCheckout>(|it| &mut it.invocation, source::checkout);
    table.command::<wire::SourcePush>(|it| &mut it.invocation, source::push);
    table.command::<wire::Names>(|it| &mut it.invocation, names::names);
    table.command::<wire::Why>(|it| &mut it.invocation, why::why);
    table.command::<wire::DryRun>(|it| &mut it.invocation, why::dry_run);
    table.command::<wire::Verify>(|it| &mut it.invocation, build::verify);
    table.command::<wire::WorkspaceOpen>(|it| &mut it.invocation, workspace::open);
    table.command::<wire::WorkspaceClose>(|it| &mut it.invocation, workspace::close);
    table.command::<wire::WorkspaceReset>(|it| &mut it.invocation, workspace::reset);
    table.command::<wire::WorkspaceList>(|it| &mut it.invocation, workspace::list);
    table.command::<wire::IncrementalList>(|it| &mut it.invocation, incremental::list_state);
    table.command::<wire::IncrementalDrop>(|it| &mut it.invocation, incremental::drop_state);
    query::register(&mut table);
    artifact::register(&mut table);
    editor::register(&mut table);
    control::register(&mut table);
    cache::register(&mut table);
    table.0.into()
}

struct MethodTable(RpcModule<Daemon>);

impl MethodTable {
    /// Adds a method. Each call gets a thread, so that none waits for another.
    fn register<M: Method>(
        &mut self,
        run: impl Fn(&Daemon, &Arc<Call>, M::Params) -> RpcResult<M::Result> + Clone + Send + Sync + 'static,
    ) {
        let registered = self.0.register_blocking_method(
            M::NAME,
            move |params, daemon, extensions| -> RpcResult<M::Result> {
                let call = extensions.get::<Arc<Call>>().ok_or(ErrorCode::InternalError)?;
                let _entered = tracing::info_span!("call", number = call.number, method = M::NAME).entered();
                tracing::debug!("call started");
                let (given, params) = (params.parse(), params.parse()?);
                if let (Ok(given), Ok(known)) = (given, serde_json::to_value(&params)) {
                    unknown_params::warn(call, M::NAME, &given, &known);
                }
                let result =
                    catch_unwind(AssertUnwindSafe(|| run(&daemon, call, params))).unwrap_or_else(|_| {
                        let bug = Error::new(
                            Domain::Impl,
                            "The command hit a bug in bstd; the daemon's log has the details",
                        );
                        Err(error_object(&bug, None))
                    });
                tracing::debug!(error = result.as_ref().err().map(ErrorObject::message), "call ended");
                result
            },
        );
        registered.expect("method names are distinct");
    }

    /// Adds a method that needs no project or configuration.
    fn daemon_method<M: Method>(&mut self, run: DaemonMethod<M::Params, M::Result>) {
        self.register::<M>(run);
    }

    /// Adds a method that runs as an engine `Request`. `invocation` finds the client's settings in the
    /// parameters.
    fn command<M: Method>(
        &mut self,
        invocation: fn(&mut M::Params) -> &mut wire::Invocation,
        run: fn(&Request, &Call, M::Params) -> Result<M::Result>,
    ) {
        self.register::<M>(move |daemon, call, mut params| {
            let _running = daemon.lifecycle.begin_command();
            let request = open_request(daemon, call, invocation(&mut params).clone())
                .map_err(|error| error_object(&error, None))?;
            let outcome = run(&request, call, params);
            request.store().release_disk();
            daemon.watch_warning().inspect(|warning| request.reporter.warn(warning));
            outcome.map_err(|error| error_object(&error, request.last_job_error().as_ref()))
        });
    }
}

fn open_request(daemon: &Daemon, call: &Arc<Call>, given: wire::Invocation) -> Result<Request> {
    daemon.context.as_ref().map_or(Ok(()), |context| call.client.check_context(context))?;
    let forwarder = EventForwarder::new(call.clone(), &given);
    let invocation = invocation::resolve(given)?;
    call.notify(wire::Event::Settings(log_settings(&invocation.config)));
    Request::new(daemon.engine.clone(), invocation, Arc::new(forwarder), call.cancel.clone())
}

fn error_object(error: &Error, task: Option<&Error>) -> ErrorObjectOwned {
    let code = if Cancel::caused(error) { wire::COMMAND_CANCELLED } else { wire::COMMAND_FAILED };
    let message = task.filter(|_| error.message.is_empty()).unwrap_or(error).message.clone();
    ErrorObject::owned(code, message, Some(error_report(error, task)))
}

fn selection(deps: Option<Deps>, default: Selection) -> Selection {
    deps.map_or(default, |deps| match deps {
        Deps::None => None,
        Deps::Run => Some(Scope::Run),
        Deps::Build => Some(Scope::Build),
        Deps::All => Some(Scope::All),
    })
}
