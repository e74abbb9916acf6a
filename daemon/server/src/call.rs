//! One call in progress, and its way back to the client.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{SystemTime, UNIX_EPOCH};

use bstd_base::Cancel;
use bstd_engine::SchedulerControl;
use bstd_protocol::{EVENT, Event, Level, Notification};
use dashmap::DashMap;
use parking_lot::Mutex;
use serde_json::Value;

use crate::message::Id;
use crate::outbox::{Lag, Outbox};

/// What a connection's calls share.
pub struct Client {
    pub outbox: Outbox,
    /// The switches of the running calls, each under a number of its own, since ids may repeat.
    pub calls: DashMap<usize, (Option<Id>, Cancel, Arc<SchedulerControl>)>,
}

impl Client {
    pub fn new(outbox: Outbox) -> Self {
        Self { outbox, calls: DashMap::new() }
    }

    pub fn cancel_all(&self) {
        let handles: Vec<_> = self.calls.iter().map(|call| call.1.clone()).collect();
        handles.iter().for_each(Cancel::cancel);
    }

    /// The switches of the calls that have this id.
    pub fn handles(&self, request: &Value) -> Vec<(Cancel, Arc<SchedulerControl>)> {
        let chosen = self.calls.iter().filter(|call| call.0.as_ref().is_some_and(|id| id.is(request)));
        chosen.map(|call| (call.1.clone(), call.2.clone())).collect()
    }
}

pub struct Call {
    pub client: Arc<Client>,
    pub cancel: Cancel,
    pub control: Arc<SchedulerControl>,
    /// `None` for a notification, which gets neither events nor an answer.
    pub id: Option<Id>,
    /// Tells it from all other calls, in the log too.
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

    /// The descriptors that came with the request, if there were exactly that many.
    pub fn descriptors<const COUNT: usize>(&self) -> Option<[OwnedFd; COUNT]> {
        std::mem::take(&mut *self.descriptors.lock()).try_into().ok()
    }

    pub fn notify(&self, event: Event) {
        let Some(id) = &self.id else { return };
        let mut sequence = self.next_sequence.lock();
        *sequence += 1;
        let logged = match &event {
            Event::Output { .. } | Event::Progress { .. } => true,
            Event::Message(message) => message.job.is_some() && message.level != Level::Warning,
            _ => false,
        };
        let outbox = &self.client.outbox;
        match outbox.lag() {
            Lag::KeepingUp => {}
            _ if logged => return,
            Lag::DropsEvents | Lag::PausesReading => {}
            Lag::Disconnects => return outbox.give_up(),
        }
        let time = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64);
        let notification = jsonrpsee_types::Notification::new(
            EVENT.into(),
            Notification { request: Value::Null, sequence: *sequence - 1, time, event },
        );
        match serde_json::to_string(&notification) {
            Ok(line) => outbox.send(id.fill_in(line, "request")),
            Err(error) => tracing::warn!("could not encode an event: {error}"),
        }
    }
}
