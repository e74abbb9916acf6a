//! The method table.

mod artifact;
mod build;
mod cache;
mod catalog;
mod control;
mod doctor;
mod editor;
mod invocation;
mod names;
mod query;
mod show;
mod source;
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
use crate::events::{EventForwarder, log_settings, report};

type Answer<T> = Result<T, ErrorObjectOwned>;
type Plain<Params, T> = fn(&Daemon, &Arc<Call>, Params) -> Answer<T>;

pub fn table(daemon: Arc<Daemon>) -> Methods {
    let mut table = Table(RpcModule::from_arc(daemon));
    table.plain::<wire::Discover>(|_, _, _| Ok(wire::openrpc::document()));
    table.plain::<wire::Status>(|daemon, _, _| Ok(daemon.status()));
    table.plain::<wire::Greet>(|daemon, _, params| {
        Ok(wire::GreetResult { standing: daemon.lifecycle.greet(&params.version) })
    });
    table.plain::<wire::Stop>(|daemon, _, _| {
        daemon.lifecycle.stop();
        Ok(wire::Done {})
    });
    table.plain::<wire::Cancel>(|_, call, params| {
        call.end();
        let handles = call.client.handles(&params.request);
        handles.iter().for_each(|(cancel, _)| cancel.cancel());
        Ok(wire::CancelResult { cancelled: !handles.is_empty() })
    });
    table.command::<wire::Doctor>(|it| &mut it.invocation, doctor::doctor);
    table.command::<wire::Show>(|it| &mut it.invocation, show::show);
    table.command::<wire::Build>(|it| &mut it.invocation, build::build);
    table.command::<wire::Watch>(|it| &mut it.build.invocation, watch::watch);
    table.command::<wire::WatchElements>(|it| &mut it.invocation, watch::elements);
    table.command::<wire::Shell>(|it| &mut it.invocation, build::shell);
    table.command::<wire::SourceFetch>(|it| &mut it.invocation, source::fetch);
    table.command::<wire::SourceTrack>(|it| &mut it.invocation, source::track);
    table.command::<wire::SourceCheckout>(|it| &mut it.invocation, source::checkout);
    table.command::<wire::ArtifactCheckout>(|it| &mut it.invocation, artifact::checkout);
    table.command::<wire::ArtifactShow>(|it| &mut it.invocation, artifact::show);
    table.command::<wire::ArtifactLogFiles>(|it| &mut it.invocation, artifact::logs);
    table.command::<wire::ArtifactListContents>(|it| &mut it.invocation, artifact::list_contents);
    table.command::<wire::ArtifactDelete>(|it| &mut it.invocation, artifact::delete);
    table.command::<wire::ArtifactPull>(|it| &mut it.invocation, artifact::pull);
    table.command::<wire::ArtifactPush>(|it| &mut it.invocation, artifact::push);
    table.command::<wire::SourcePush>(|it| &mut it.invocation, source::push);
    table.command::<wire::Names>(|it| &mut it.invocation, names::names);
    table.command::<wire::Why>(|it| &mut it.invocation, why::why);
    table.command::<wire::DryRun>(|it| &mut it.invocation, why::dry_run);
    table.command::<wire::Verify>(|it| &mut it.invocation, build::verify);
    table.command::<wire::WorkspaceOpen>(|it| &mut it.invocation, workspace::open);
    table.command::<wire::WorkspaceClose>(|it| &mut it.invocation, workspace::close);
    table.command::<wire::WorkspaceReset>(|it| &mut it.invocation, workspace::reset);
    table.command::<wire::WorkspaceList>(|it| &mut it.invocation, workspace::list);
    table.command::<wire::IncrementalList>(|it| &mut it.invocation, workspace::list_state);
    table.command::<wire::IncrementalDrop>(|it| &mut it.invocation, workspace::drop_state);
    query::register(&mut table);
    catalog::register(&mut table);
    editor::register(&mut table);
    control::register(&mut table);
    cache::register(&mut table);
    table.0.into()
}

struct Table(RpcModule<Daemon>);

impl Table {
    /// Each call gets a thread, so that none waits for another.
    fn register<M: Method>(
        &mut self,
        run: impl Fn(&Daemon, &Arc<Call>, M::Params) -> Answer<M::Result> + Clone + Send + Sync + 'static,
    ) {
        let registered = self.0.register_blocking_method(
            M::NAME,
            move |params, daemon, extensions| -> Answer<M::Result> {
                let call = extensions.get::<Arc<Call>>().ok_or(ErrorCode::InternalError)?;
                let _entered = tracing::info_span!("call", number = call.number, method = M::NAME).entered();
                tracing::debug!("call started");
                let params = params.parse()?;
                let answer =
                    catch_unwind(AssertUnwindSafe(|| run(&daemon, call, params))).unwrap_or_else(|_| {
                        let bug = Error::new(
                            Domain::Impl,
                            "The command hit a bug in bstd; the daemon's log has the details",
                        );
                        Err(failure(&bug, None))
                    });
                tracing::debug!(error = answer.as_ref().err().map(ErrorObject::message), "call ended");
                answer
            },
        );
        registered.expect("method names are distinct");
    }

    fn plain<M: Method>(&mut self, run: Plain<M::Params, M::Result>) {
        self.register::<M>(run);
    }

    /// A method that works in the context of a user's configuration and project.
    fn command<M: Method>(
        &mut self,
        invocation: fn(&mut M::Params) -> &mut wire::Invocation,
        run: fn(&Request, &Call, M::Params) -> Result<M::Result>,
    ) {
        self.register::<M>(move |daemon, call, mut params| {
            let _running = daemon.lifecycle.begin_command();
            let request = open_request(daemon, call, invocation(&mut params).clone())
                .map_err(|error| failure(&error, None))?;
            let outcome = run(&request, call, params);
            daemon.watch_warning().inspect(|warning| request.reporter.warn(warning));
            outcome.map_err(|error| failure(&error, request.last_job_error().as_ref()))
        });
    }
}

fn open_request(daemon: &Daemon, call: &Arc<Call>, given: wire::Invocation) -> Result<Request> {
    let forwarder = EventForwarder::new(call.clone(), &given);
    let invocation = invocation::resolve(given)?;
    call.notify(wire::Event::Settings(log_settings(&invocation.config)));
    Request::new(daemon.engine.clone(), invocation, Arc::new(forwarder), call.cancel.clone())
}

fn failure(error: &Error, task: Option<&Error>) -> ErrorObjectOwned {
    let code = if Cancel::caused(error) { wire::COMMAND_CANCELLED } else { wire::COMMAND_FAILED };
    let message = task.filter(|_| error.message.is_empty()).unwrap_or(error).message.clone();
    ErrorObject::owned(code, message, Some(report(error, task)))
}

fn selection(deps: Option<Deps>, default: Selection) -> Selection {
    deps.map_or(default, |deps| match deps {
        Deps::None => None,
        Deps::Run => Some(Scope::Run),
        Deps::Build => Some(Scope::Build),
        Deps::All => Some(Scope::All),
    })
}
