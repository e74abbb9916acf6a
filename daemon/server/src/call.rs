//! One call in progress, and its way back to the client.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{SystemTime, UNIX_EPOCH};

use bstd_base::Cancel;
use bstd_engine::Steering;
use bstd_protocol::{EVENT, Event, Level, Notification};
use dashmap::DashMap;
use parking_lot::Mutex;
use serde_json::Value;

use crate::message::Id;
use crate::outbox::{Lag, Outbox};

/// What a connection's calls share.
pub struct Peer {
    pub outbox: Outbox,
    /// The switches of the running calls, each under a number of its own, since ids may repeat.
    pub calls: DashMap<usize, (Option<Id>, Cancel, Arc<Steering>)>,
}

impl Peer {
    pub fn new(outbox: Outbox) -> Self {
        Self { outbox, calls: DashMap::new() }
    }

    pub fn cancel_all(&self) {
        let switches: Vec<_> = self.calls.iter().map(|call| call.1.clone()).collect();
        switches.iter().for_each(Cancel::cancel);
    }

    /// The switches of the calls that have this id.
    pub fn switches(&self, request: &Value) -> Vec<(Cancel, Arc<Steering>)> {
        let chosen = self.calls.iter().filter(|call| call.0.as_ref().is_some_and(|id| id.is(request)));
        chosen.map(|call| (call.1.clone(), call.2.clone())).collect()
    }
}

pub struct Call {
    pub peer: Arc<Peer>,
    pub cancel: Cancel,
    pub steering: Arc<Steering>,
    /// `None` for a notification, which gets neither events nor an answer.
    pub id: Option<Id>,
    number: usize,
    descriptors: Mutex<Vec<OwnedFd>>,
    next_sequence: Mutex<u64>,
}

impl Call {
    pub fn begin(peer: &Arc<Peer>, id: Option<Id>, descriptors: Vec<OwnedFd>) -> Arc<Self> {
        static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(0);
        let (number, cancel) = (NEXT_NUMBER.fetch_add(1, Relaxed), Cancel::default());
        let steering = Arc::<Steering>::default();
        peer.calls.insert(number, (id.clone(), cancel.clone(), steering.clone()));
        Arc::new(Self {
            peer: peer.clone(),
            cancel,
            steering,
            id,
            number,
            descriptors: Mutex::new(descriptors),
            next_sequence: Mutex::new(0),
        })
    }

    pub fn end(&self) {
        self.peer.calls.remove(&self.number);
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
        let outbox = &self.peer.outbox;
        match outbox.lag() {
            Lag::Slight => {}
            _ if logged => return,
            Lag::LosesEvents | Lag::Unheard => {}
            Lag::Hopeless => return outbox.give_up(),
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
