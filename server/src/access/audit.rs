//! On a server with accounts, every change that a person makes to a workflow leaves an event.

use std::{collections::HashMap, sync::Mutex};

use serde_json::json;
use weft_model::Millis;

use super::{Caller, Principal, Right, lock};
use crate::{now, operations::Operations};

/// A script that makes one call over and over, such as to add jobs, leaves one event in this time.
const REPEAT_GAP: Millis = 60_000;

/// When each action was last put on record.
#[derive(Default)]
pub(super) struct Recent(Mutex<HashMap<String, Millis>>);

impl Recent {
    fn is_news(&self, action: String) -> bool {
        let mut recorded = lock(&self.0);
        recorded.retain(|_, moment| now() - *moment < REPEAT_GAP);
        let is_news = !recorded.contains_key(&action);
        recorded.entry(action).or_insert_with(now);
        is_news
    }
}

/// For a request that has succeeded. It names the operation and the record, and none of the values.
pub(super) async fn record_unless_recorded(caller: &Caller, operations: &Operations) {
    let call = &caller.0;
    let Principal::Person(person) = &call.principal else { return };
    let method = call.method.as_str().to_ascii_lowercase();
    let is_an_event_itself = call.route == "/events" && method == "post";
    if call.method.is_safe() || is_an_event_itself || !call.app.access.has_accounts() {
        return;
    }
    let trail = lock(&call.trail).clone();
    let changed = trail.allowed.iter().find(|(right, _)| matches!(right, Right::Operate | Right::Own));
    let (Some(&(_, workflow)), false) = (changed, trail.is_named) else { return };
    let operation = operations.find(&call.method, &call.route);
    let action = operation.and_then(|operation| operation.id.as_deref()).unwrap_or(&method);
    let path = call.uri.path();
    let is_addition = method == "post" && path == call.route;
    if is_addition && !call.app.access.recent_actions.is_news(format!("{workflow} {} {path}", person.name)) {
        return;
    }
    if let Err(error) = caller.record_audit_entry(workflow, action, json!({ "path": path })).await {
        tracing::warn!("cannot record that {} did {action} on workflow {workflow}: {error}", person.name);
    }
}
