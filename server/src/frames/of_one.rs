//! The frames of one workflow, made once for all who follow it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures_util::{Stream, StreamExt, stream};
use serde_json::json;
use tokio::sync::{broadcast::Receiver, watch};
use weft_model::{
    WorkflowId,
    views::{GroupCounts, LiveUpdate},
};

use super::{FRAME_INTERVAL, changes};
use crate::{AppState, updates::Update};

type Feed = watch::Sender<Option<Arc<str>>>;

#[derive(Default)]
pub(crate) struct Feeds(Mutex<HashMap<WorkflowId, Feed>>);

impl Feeds {
    fn lock(&self) -> MutexGuard<'_, HashMap<WorkflowId, Feed>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn viewers(&self) -> usize {
        self.lock().values().map(Feed::receiver_count).sum()
    }
}

/// Each item is the JSON of a `LiveUpdate`. A failure ends the stream, whose reader then connects again.
pub(crate) async fn of_one(
    app: &AppState,
    workflow: WorkflowId,
) -> weft_store::Result<impl Stream<Item = Arc<str>> + use<>> {
    let start_feed = || {
        let feed = Feed::default();
        let feeding = keep_feeding(app.clone(), workflow, feed.clone(), app.updates.subscribe());
        app.spawn_watched("live counts", feeding);
        feed
    };
    let frames = app.feeds.lock().entry(workflow).or_insert_with(start_feed).subscribe();
    let later = stream::unfold(frames, |mut frames| async {
        frames.changed().await.ok()?;
        let frame = frames.borrow_and_update().clone()?;
        Some((frame, frames))
    });
    Ok(stream::iter([frame(app, workflow).await?]).chain(later))
}

async fn keep_feeding(app: AppState, workflow: WorkflowId, feed: Feed, mut updates: Receiver<Arc<Update>>) {
    loop {
        tokio::time::sleep(FRAME_INTERVAL).await;
        tokio::select! {
            _ = changes(&mut updates, |changed| changed == workflow) => {
                feed.send_replace(frame(&app, workflow).await.ok());
            }
            () = feed.closed() => {}
        }
        let mut feeds = app.feeds.lock();
        if feed.is_closed() {
            feeds.remove(&workflow);
            return;
        }
    }
}

async fn frame(app: &AppState, workflow: WorkflowId) -> weft_store::Result<Arc<str>> {
    let workflows = app.store.summaries_of(&[workflow]).await?;
    let deleted = Vec::from_iter(workflows.is_empty().then_some(workflow));
    let groups = app.store.groups(workflow).await?;
    let groups = groups.into_iter().map(|group| GroupCounts { id: group.id, counts: group.counts }).collect();
    Ok(json!(LiveUpdate { is_reset: false, workflows, deleted, groups }).to_string().into())
}
