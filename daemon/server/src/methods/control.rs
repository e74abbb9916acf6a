//! `interrupt` and `answer`.

use bstd_engine::Choice;
use bstd_protocol as wire;

use super::MethodTable;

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
