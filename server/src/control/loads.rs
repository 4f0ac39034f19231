//! Reading a workflow for the engine beside the loop, so that only its own requests wait for that.

use std::collections::{HashMap, hash_map::Entry};

use weft_engine::WorkflowLoader;
use weft_model::WorkflowId;
use weft_store::StoreError;

use super::{Input, Request};
use crate::{AppState, now};

/// No command changes a workflow while it is being read, since they all wait here. So what is read stays true.
#[derive(Default)]
pub(super) struct Loads {
    /// The number of each load, and the requests that wait for it in their order.
    waiting: HashMap<WorkflowId, (u64, Vec<Request>)>,
    last_number: u64,
}

pub(super) struct Loaded {
    pub workflow: WorkflowId,
    number: u64,
    pub loader: Result<WorkflowLoader, StoreError>,
}

impl Loads {
    pub fn is_loading(&self, workflow: WorkflowId) -> bool {
        self.waiting.contains_key(&workflow)
    }

    pub fn wait(&mut self, app: &AppState, request: Request) {
        let workflow = request.workflow;
        let request = Request { has_waited_for_load: true, ..request };
        match self.waiting.entry(workflow) {
            Entry::Occupied(mut load) => load.get_mut().1.push(request),
            Entry::Vacant(place) => {
                self.last_number += 1;
                place.insert((self.last_number, vec![request]));
                let (state, number) = (app.clone(), self.last_number);
                app.tasks.spawn(app.closing.clone().run_until_cancelled_owned(async move {
                    let loader = read(&state, workflow).await;
                    state.control.send(Input::Loaded(Box::new(Loaded { workflow, number, loader })));
                }));
            }
        }
    }

    /// The requests that have waited, unless the load has been abandoned.
    pub fn finish(&mut self, loaded: &Loaded) -> Option<Vec<Request>> {
        let (number, _) = self.waiting.get(&loaded.workflow)?;
        (*number == loaded.number).then(|| self.abandon(loaded.workflow))
    }

    /// For a workflow that has come into the engine another way, and so may change under the load.
    pub fn abandon(&mut self, workflow: WorkflowId) -> Vec<Request> {
        self.waiting.remove(&workflow).map(|(_, requests)| requests).unwrap_or_default()
    }

    pub fn workflows(&self) -> Vec<WorkflowId> {
        self.waiting.keys().copied().collect()
    }
}

async fn read(app: &AppState, workflow: WorkflowId) -> Result<WorkflowLoader, StoreError> {
    let mut loader = app.store.load_workflow(workflow, now()).await?;
    let preparing = tokio::task::spawn_blocking(move || {
        loader.prepare();
        loader
    });
    preparing.await.map_err(StoreError::Aborted)
}
