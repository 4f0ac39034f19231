//! The open connections to workers, whether sockets or channels.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicU64, Ordering},
};

use tokio::sync::{mpsc, oneshot};
use weft_model::{
    WorkerId,
    protocol::{FromWorker, LogChunk, ToWorker},
};

use super::{Control, Input};

pub(super) type ConnectionId = u64;

pub(super) enum WorkerEvent {
    Message(FromWorker),
    Closed,
}

/// The end of a connection that hands a worker's messages to the loop. Dropping it closes the connection.
pub(crate) struct WorkerLink {
    id: ConnectionId,
    control: Control,
    /// Weak, so that the loop can end the connection by dropping its own sender.
    to_worker: mpsc::WeakUnboundedSender<ToWorker>,
}

impl WorkerLink {
    pub fn deliver(&self, message: FromWorker) {
        // Answered here, so that a loop that is busy or waits for disk space does not look dead.
        if let (FromWorker::Heartbeat, Some(to_worker)) = (&message, self.to_worker.upgrade()) {
            let _ = to_worker.send(ToWorker::Heartbeat);
        }
        self.control.send(Input::Worker(self.id, WorkerEvent::Message(message)));
    }
}

impl Drop for WorkerLink {
    fn drop(&mut self) {
        self.control.send(Input::Worker(self.id, WorkerEvent::Closed));
    }
}

impl Control {
    pub(crate) fn open_link(&self, is_embedded: bool) -> (WorkerLink, mpsc::UnboundedReceiver<ToWorker>) {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Ordering::Relaxed);
        let (sender, from_server) = mpsc::unbounded_channel();
        let link = WorkerLink { id, control: self.clone(), to_worker: sender.downgrade() };
        self.send(Input::Opened { connection: id, sender, is_embedded });
        (link, from_server)
    }
}

pub(super) struct Connection {
    sender: mpsc::UnboundedSender<ToWorker>,
    pub is_embedded: bool,
    /// Known once it has said hello.
    pub worker_id: Option<WorkerId>,
    pub is_draining: bool,
}

#[derive(Default)]
pub(super) struct Connections {
    open: HashMap<ConnectionId, Connection>,
    /// A worker that reconnects may do so before its old connection is seen to close.
    newest: HashMap<WorkerId, ConnectionId>,
    log_readers: HashMap<u64, oneshot::Sender<Result<LogChunk, String>>>,
    last_log_request: u64,
}

impl Connections {
    pub fn open(&mut self, id: ConnectionId, sender: mpsc::UnboundedSender<ToWorker>, is_embedded: bool) {
        self.open.insert(id, Connection { sender, is_embedded, worker_id: None, is_draining: false });
    }

    pub fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.open.get_mut(&id)
    }

    pub fn identify(&mut self, id: ConnectionId, worker_id: WorkerId) {
        if let Some(connection) = self.open.get_mut(&id) {
            connection.worker_id = Some(worker_id);
        }
        if let Some(older) = self.newest.insert(worker_id, id).filter(|&older| older != id) {
            self.open.remove(&older);
        }
    }

    pub fn identified(&self) -> impl Iterator<Item = (WorkerId, &Connection)> {
        self.open.values().filter_map(|connection| Some((connection.worker_id?, connection)))
    }

    /// Undoes the hellos whose workers were never stored.
    pub fn forget_workers(&mut self, is_stored: impl Fn(WorkerId) -> bool) {
        self.newest.retain(|&worker_id, _| is_stored(worker_id));
        for connection in self.open.values_mut() {
            connection.worker_id.take_if(|worker_id| !is_stored(*worker_id));
        }
    }

    pub fn close(&mut self, id: ConnectionId) {
        if let Some(worker_id) = self.open.remove(&id).and_then(|connection| connection.worker_id) {
            self.newest.remove(&worker_id);
        }
    }

    pub fn disconnect(&mut self, worker_id: WorkerId) {
        if let Some(id) = self.newest.remove(&worker_id) {
            self.open.remove(&id);
        }
    }

    /// A message to a worker that is away is dropped. Its next hello sets things right.
    pub fn send(&self, worker_id: WorkerId, message: ToWorker) {
        if let Some(&id) = self.newest.get(&worker_id) {
            self.send_on(id, message);
        }
    }

    pub fn send_on(&self, id: ConnectionId, message: ToWorker) {
        if let Some(connection) = self.open.get(&id) {
            let _ = connection.sender.send(message);
        }
    }

    pub fn send_to_all(&self, message: &ToWorker) {
        self.open.values().for_each(|connection| _ = connection.sender.send(message.clone()));
    }

    pub fn ask_for_log(
        &mut self,
        worker_id: WorkerId,
        mut ask: ToWorker,
        reply: oneshot::Sender<Result<LogChunk, String>>,
    ) {
        if let (ToWorker::ReadLog { request_id, .. }, true) = (&mut ask, self.newest.contains_key(&worker_id))
        {
            self.last_log_request += 1;
            *request_id = self.last_log_request;
            self.log_readers.retain(|_, reader| !reader.is_closed());
            self.log_readers.insert(self.last_log_request, reply);
            self.send(worker_id, ask);
        }
    }

    pub fn answer_log(&mut self, request_id: u64, chunk: Result<LogChunk, String>) {
        if let Some(reader) = self.log_readers.remove(&request_id) {
            let _ = reader.send(chunk);
        }
    }
}
