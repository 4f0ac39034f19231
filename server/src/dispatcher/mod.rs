//! The dispatcher: it makes every call that concerns allocations, to Slurm or to a back end.
//!
//! It acts on what the store holds, never on news alone, so a restart or a missed update costs only time.
//! A round asks Slurm what is due to be asked, and then gives each workflow what it lacks.

mod account;
mod accounting;
mod actions;
mod automatic;
mod delegates;
mod doctor;
mod ending;
mod environments;
mod hosting;
mod launch;
mod pace;
mod polling;
mod pool;
mod requests;
mod sending;
mod submitted;
mod tokens;

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use tokio::sync::{Mutex, MutexGuard, Notify, broadcast::error::RecvError};
use tokio_util::sync::CancellationToken;
use weft_model::{Millis, WorkflowId, hpc::Profile};

pub(crate) use self::delegates::{CallStream, Line};
use self::{pace::Pace, submitted::Submitted};
use crate::{
    ApiError, AppState,
    clients::ClientGuard,
    clock::ClockWatch,
    now,
    updates::{Update, WorkflowEvent},
};

type Result<T> = std::result::Result<T, ApiError>;

/// However much happens, rounds are at least this far apart.
const ROUND_GAP: Duration = Duration::from_millis(250);
/// After a round has failed, as when the disk is full.
const RETRY_PAUSE: Millis = 5000;
/// How long Slurm takes to record what has just happened.
const SLURM_LAG: Millis = 1000;
/// How often kept environments are looked at while nothing happens. They expire after days.
const EXPIRY_CHECK: Millis = 3_600_000;

#[derive(Default)]
pub struct Dispatcher {
    /// Held by whoever changes allocations, be it a round or a request.
    memory: Mutex<Memory>,
    news: std::sync::Mutex<News>,
    /// Why Slurm could not be asked about a workflow, the last time. A slow query does not hide it.
    poll_errors: std::sync::Mutex<HashMap<WorkflowId, String>>,
    wake: Notify,
    pub(crate) delegates: delegates::Delegates,
    /// Canceled once an allocation waits for the database.
    handover: CancellationToken,
}

/// What a restart may forget.
#[derive(Default)]
pub(crate) struct Memory {
    /// Keeps a server that would end with its last client.
    stay: Option<ClientGuard>,
    /// After a failed scancel, when to try again.
    cancel_retries: HashMap<WorkflowId, Millis>,
    clock: ClockWatch,
    squeue: Pace,
    sacct: Pace,
    /// By workflow, how many more times sacct is asked about steps that have ended.
    step_queries: HashMap<WorkflowId, u32>,
    profiles: HashMap<WorkflowId, Profile>,
}

#[derive(Default)]
struct News {
    /// The workflows whose every change is worth a round.
    watched: HashSet<WorkflowId>,
    with_ended_jobs: HashSet<WorkflowId>,
    has_lost_worker: bool,
}

pub(crate) async fn start(app: &AppState) {
    if let Err(error) = environments::move_out_of_database(app).await {
        tracing::warn!("submitters' environments stay in the database until the next start: {error}");
    }
    if let Err(error) = hosting::catch_up(app).await {
        tracing::warn!("cannot check the allocations: {error}");
    }
    app.spawn_watched("dispatcher", listen(app.clone()));
    app.keep_running("dispatcher", keep_dispatching(app.clone()));
}

impl Dispatcher {
    fn news(&self) -> std::sync::MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn poll_errors(&self) -> std::sync::MutexGuard<'_, HashMap<WorkflowId, String>> {
        self.poll_errors.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Waits for the round under way. Another follows once the guard is dropped.
    async fn take_turn(&self) -> MutexGuard<'_, Memory> {
        let memory = self.memory.lock().await;
        self.wake.notify_one();
        memory
    }

    fn hear(&self, update: &Update) {
        let mut news = self.news();
        let is_watched = news.watched.contains(&update.workflow_id);
        let mut is_worth_a_round = is_watched && update.events.is_empty();
        for event in &update.events {
            match event {
                WorkflowEvent::JobStarted { .. } => continue,
                WorkflowEvent::JobEnded { .. } if !is_watched => continue,
                WorkflowEvent::JobEnded { .. } => drop(news.with_ended_jobs.insert(update.workflow_id)),
                WorkflowEvent::WorkerStopped(_) | WorkflowEvent::WorkerSilent(_) => {
                    news.has_lost_worker |= is_watched
                }
                _ => {}
            }
            is_worth_a_round = true;
        }
        if is_worth_a_round {
            self.wake.notify_one();
        }
    }
}

async fn listen(app: AppState) {
    let mut updates = app.updates.subscribe();
    loop {
        match updates.recv().await {
            Ok(update) => app.dispatcher.hear(&update),
            Err(RecvError::Lagged(_)) => app.dispatcher.wake.notify_one(),
            Err(RecvError::Closed) => return,
        }
    }
}

/// A round is never cut short by a shutdown, so that an answer of sbatch is not thrown away.
async fn keep_dispatching(app: AppState) {
    while !app.closing.is_cancelled() {
        let next_round = round(&app).await.unwrap_or_else(|error| {
            if !app.closing.is_cancelled() {
                tracing::warn!("the dispatcher will try again: {error}");
            }
            Some(now() + RETRY_PAUSE)
        });
        let pause = next_round.map_or(Duration::MAX, |at| Duration::from_millis((at - now()).max(0) as u64));
        let rest = async {
            tokio::join!(
                tokio::time::sleep(ROUND_GAP),
                tokio::time::timeout(pause, app.dispatcher.wake.notified())
            )
        };
        app.closing.run_until_cancelled(rest).await;
    }
    // A command's own server ends with its run, before a round could see that.
    let _turn = app.dispatcher.memory.lock().await;
    remove_spent_secrets(&app).await;
}

/// Says whether any environment is still kept. A failure here must not hold up the allocations.
async fn remove_spent_secrets(app: &AppState) -> bool {
    // The files are the original's.
    if app.options.copy_of.is_some() {
        return false;
    }
    if let Err(error) = tokens::remove_spent_files(app).await {
        tracing::warn!("cannot remove the files of tokens that have ended: {error}");
    }
    let are_kept = environments::remove_needless(app).await;
    are_kept.inspect_err(|error| tracing::warn!("{error}")).unwrap_or(true)
}

/// Gives the time for the next round, unless only news can call for one.
async fn round(app: &AppState) -> Result<Option<Millis>> {
    let memory = &mut *app.dispatcher.memory.lock().await;
    accounting::record_own_allocations(app).await?;
    let ids = app.store.workflows_to_dispatch().await?;
    take_news(app, memory, &ids);
    let mut workflows = load_workflows(app, ids).await?;
    if let Some(step) = memory.clock.take_step() {
        shift_time(memory, &mut workflows, step).await?;
    }
    let interval = workflows.iter().map(Submitted::poll_interval).min().unwrap_or_default();
    if memory.squeue.is_due(now(), interval) {
        polling::poll(memory, &mut workflows, interval).await?;
    }
    if memory.sacct.is_due(now(), interval) {
        accounting::fetch(memory, &mut workflows, interval).await?;
    }
    for workflow in &mut workflows {
        // One workflow's trouble must not starve the others.
        if let Err(error) = workflow.tend(memory).await
            && !app.closing.is_cancelled()
        {
            tracing::warn!("cannot dispatch workflow {}: {error}", workflow.id);
        }
        workflow.hand_over_if_awaited();
        polling::plan_next(memory, workflow);
        accounting::plan_next(memory, workflow);
    }
    let expiry_check = remove_spent_secrets(app).await.then(|| now() + EXPIRY_CHECK);
    let moments = [memory.squeue.next(interval), memory.sacct.next(interval), expiry_check];
    let own_moments = workflows.iter().map(Submitted::next_look);
    memory.stay = workflows.iter().any(Submitted::needs_server).then(|| app.clients.enter());
    Ok(moments.into_iter().chain(own_moments).flatten().min())
}

/// The wall clock has been set, and every pause keeps its length.
async fn shift_time(memory: &mut Memory, workflows: &mut [Submitted<'_>], step: Millis) -> Result<()> {
    memory.squeue.shift(step);
    memory.sacct.shift(step);
    memory.cancel_retries.values_mut().for_each(|moment| *moment += step);
    for workflow in workflows.iter_mut().filter(|workflow| workflow.record.retry_at.is_some()) {
        workflow.record.retry_at = workflow.record.retry_at.map(|moment| moment + step);
        workflow.save().await?;
    }
    Ok(())
}

async fn load_workflows(app: &AppState, ids: Vec<WorkflowId>) -> Result<Vec<Submitted<'_>>> {
    let mut workflows = Vec::new();
    for id in ids {
        workflows.extend(Submitted::load_if_present(app, id).await?);
    }
    Ok(workflows)
}

fn take_news(app: &AppState, memory: &mut Memory, watched: &[WorkflowId]) {
    let fresh = News { watched: watched.iter().copied().collect(), ..News::default() };
    let news = std::mem::replace(&mut *app.dispatcher.news(), fresh);
    if news.has_lost_worker {
        memory.squeue.want_by(now() + SLURM_LAG);
    }
    memory.step_queries.extend(news.with_ended_jobs.into_iter().map(|id| (id, accounting::MOST_TRIES)));
    memory.step_queries.retain(|id, _| watched.contains(id));
    app.dispatcher.poll_errors().retain(|id, _| watched.contains(id));
    memory.cancel_retries.retain(|id, _| watched.contains(id));
    memory.profiles.retain(|id, _| watched.contains(id));
}
