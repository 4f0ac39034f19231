//! Carrying out what a commit has made safe to do.

use weft_engine::{Effect, Engine};
use weft_model::protocol::{Assignment, ToWorker};

use super::{command::Outbox, connections::Connections};
use crate::{AppState, access::Grant};

pub(super) fn carry_out(app: &AppState, engine: &Engine, connections: &mut Connections, outbox: Outbox) {
    let Outbox { effects, transitions, assignments } = outbox;
    app.tell_hooks(engine, &effects, &transitions);
    let with_token =
        |job: Assignment| Assignment { token: app.keys.token(Grant::Job(job.attempt, None)), ..job };
    let mut assignments = assignments.into_iter().map(with_token);
    let mut effects = effects.into_iter().peekable();
    while let Some(effect) = effects.next() {
        match effect {
            Effect::Send(worker_id, message) => connections.send(worker_id, message),
            Effect::Assign(worker_id, _) => {
                let is_for_same =
                    |next: &Effect| matches!(next, Effect::Assign(other, _) if *other == worker_id);
                let count = 1 + std::iter::from_fn(|| effects.next_if(is_for_same)).count();
                let pass = |job| app.pass_by_hooks(engine, worker_id, job);
                let passed: Vec<_> = assignments.by_ref().take(count).filter_map(pass).collect();
                if !passed.is_empty() {
                    connections.send(worker_id, ToWorker::Assign(passed));
                }
            }
            Effect::RunAction { worker_id, workflow_id, action_id, commands } => {
                let token = app.keys.token(Grant::Action(workflow_id, action_id, worker_id, None));
                connections.send(worker_id, ToWorker::RunAction { workflow_id, action_id, commands, token });
            }
            Effect::Disconnect(worker_id) => connections.disconnect(worker_id),
            Effect::Publish(workflow_id, events) => app.updates.publish(workflow_id, events),
        }
    }
}
