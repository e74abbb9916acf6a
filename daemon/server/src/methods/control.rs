//! `interrupt`, `suspend`, `resume` and `answer`.

use std::sync::Arc;

use bstd_engine::Choice;
use bstd_protocol as wire;
use bstd_protocol::Method;
use jsonrpsee_types::ErrorCode;

use super::{MethodTable, RpcResult};
use crate::call::Call;

pub(super) fn register(table: &mut MethodTable) {
    table.daemon_method::<wire::Interrupt>(|_, call, params| {
        call.end();
        for (cancel, control) in call.client.controls_of(&params.request) {
            if !control.interrupt() {
                cancel.cancel();
            }
        }
        Ok(wire::Done {})
    });
    register_suspension(table, wire::Suspend::NAME, true);
    register_suspension(table, wire::Resume::NAME, false);
    table.daemon_method::<wire::Answer>(|_, call, params| {
        let choice = params.choice.map(|choice| match choice {
            wire::Choice::Continue => Choice::Continue,
            wire::Choice::Quit => Choice::Quit,
            wire::Choice::Terminate => Choice::Terminate,
            wire::Choice::Retry => Choice::Retry,
        });
        call.client.controls_of(&params.request).iter().for_each(|(_, control)| control.answer(choice));
        Ok(wire::Done {})
    });
}

/// Adds `suspend` or `resume`. These get no thread of their own, so that they take effect in the order in
/// which they were sent.
fn register_suspension(table: &mut MethodTable, name: &'static str, is_suspended: bool) {
    let registered = table.0.register_async_method(name, move |params, _, extensions| async move {
        let call = extensions.get::<Arc<Call>>().ok_or(ErrorCode::InternalError)?;
        let params: wire::CancelParams = params.parse()?;
        for (cancel, _) in call.client.controls_of(&params.request) {
            cancel.suspension.set(is_suspended);
        }
        RpcResult::Ok(wire::Done {})
    });
    registered.expect("method names are distinct");
}
