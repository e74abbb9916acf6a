//! One call in progress, and its way back to the client.

use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::{SystemTime, UNIX_EPOCH};

use bstd_base::{Cancel, Result};
use bstd_engine::SchedulerControl;
use bstd_protocol::{EVENT, Event, Level, Notification, ProcessContext};
use dashmap::DashMap;
use parking_lot::Mutex;
use serde_json::Value;

use crate::message::Id;
use crate::outbox::{Lag, Outbox};

/// What a connection's calls share.
pub struct Client {
    pub outbox: Outbox,
    /// The id, cancellation and control of each running call. The key is the call's number, since ids may
    /// repeat.
    pub calls: DashMap<usize, (Option<Id>, Cancel, Arc<SchedulerControl>)>,
    /// Whether it has called anything but `daemon.greet`.
    pub has_used_daemon: AtomicBool,
    pid: u32,
    context_check: OnceLock<Result<()>>,
}

impl Client {
    pub fn new(outbox: Outbox, pid: u32) -> Self {
        Self {
            outbox,
            calls: DashMap::new(),
            has_used_daemon: false.into(),
            pid,
            context_check: OnceLock::new(),
        }
    }

    /// Fails if the client sees other files or another network than the daemon, whose context is given.
    pub fn check_context(&self, daemon: &ProcessContext) -> Result<()> {
        self.context_check.get_or_init(|| crate::peer::check(daemon, self.pid)).clone()
    }

    pub fn cancel_all(&self) {
        let cancels: Vec<_> = self.calls.iter().map(|call| call.1.clone()).collect();
        cancels.iter().for_each(Cancel::cancel);
    }

    /// The cancellation and control of each running call that has this id.
    pub fn controls_of(&self, request: &Value) -> Vec<(Cancel, Arc<SchedulerControl>)> {
        let chosen = self.calls.iter().filter(|call| call.0.as_ref().is_some_and(|id| id.is(request)));
        chosen.map(|call| (call.1.clone(), call.2.clone())).collect()
    }
}

/// One JSON-RPC request that is being served.
pub struct Call {
    pub client: Arc<Client>,
    pub cancel: Cancel,
    pub control: Arc<SchedulerControl>,
    /// `None` for a notification, which gets neither events nor an answer.
    pub id: Option<Id>,
    /// A number that is unique in this daemon, and names the call in its log.
    pub number: usize,
    descriptors: Mutex<Vec<OwnedFd>>,
    next_sequence: Mutex<u64>,
}

impl Call {
    pub fn begin(client: &Arc<Client>, id: Option<Id>, descriptors: Vec<OwnedFd>) -> Arc<Self> {
        static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(0);
        let (number, cancel) = (NEXT_NUMBER.fetch_add(1, Relaxed), Cancel::default());
        let control = Arc::<SchedulerControl>::default();
        client.calls.insert(number, (id.clone(), cancel.clone(), control.clone()));
        Arc::new(Self {
            client: client.clone(),
            cancel,
            control,
            id,
            number,
            descriptors: Mutex::new(descriptors),
            next_sequence: Mutex::new(0),
        })
    }

    pub fn end(&self) {
        self.client.calls.remove(&self.number);
    }

    /// Takes the file descriptors that came with the request, if there are exactly `COUNT`.
    pub fn descriptors<const COUNT: usize>(&self) -> Option<[OwnedFd; COUNT]> {
        std::mem::take(&mut *self.descriptors.lock()).try_into().ok()
    }

    /// Sends an event to the client. If the client is behind, drops the events that a log file also has.
    pub fn notify(&self, event: Event) {
        let Some(id) = &self.id else { return };
        let mut sequence = self.next_sequence.lock();
        *sequence += 1;
        let is_in_log_file = match &event {
            Event::Output { .. } | Event::Progress { .. } => true,
            Event::Message(message) => message.job.is_some() && message.level != Level::Warning,
            _ => false,
        };
        let outbox = &self.client.outbox;
        match outbox.lag() {
            Lag::KeepingUp => {}
            _ if is_in_log_file => return,
            Lag::DropsEvents | Lag::PausesReading => {}
            Lag::Disconnects => return outbox.abort(),
        }
        let time = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64);
        let notification = jsonrpsee_types::Notification::new(
            EVENT.into(),
            Notification { request: Value::Null, sequence: *sequence - 1, time, event },
        );
        match serde_json::to_string(&notification) {
            Ok(line) => outbox.send(id.insert_into(line, "request")),
            Err(error) => tracing::warn!("could not encode an event: {error}"),
        }
    }
}
