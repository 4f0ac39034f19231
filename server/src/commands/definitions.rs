//! Requirement sets, failure handlers and actions, which the engine holds too.

use serde_json::{Map, Value, json};
use weft_model::{
    ActionId, WorkerId,
    actions::ScheduleNodes,
    failure_rules::FailureRule,
    records::{FailureHandler, ResourceRequirements, WorkflowAction},
};

use super::{Command, Context, Create, Result, Update};
use crate::{ApiError, extract::typed, strictness::screen_fields};

/// Hands the stored set to the engine.
pub(super) async fn load_requirements(cx: &mut Context<'_>, id: i64) -> Result<()> {
    let requirements = cx.store.load_requirements(id).await?;
    cx.change(|engine, workflow| engine.set_requirements(workflow, id, requirements))
}

impl Command for Create<ResourceRequirements> {
    type Reply = ResourceRequirements;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let id = cx.store.create_requirement_set(&self.0).await?;
        load_requirements(cx, id).await?;
        Ok(cx.store.requirement_set(id).await?)
    }
}

impl Command for Update<ResourceRequirements> {
    /// The set before and after.
    type Reply = [ResourceRequirements; 2];

    async fn apply(self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let before = cx.store.requirement_set(self.id).await?;
        let editable = ["name", "num_cpus", "num_gpus", "num_nodes", "memory", "runtime"];
        let after = cx.store.update_requirement_set(&self.patch.apply(&before, &editable)?).await?;
        load_requirements(cx, self.id).await?;
        Ok([before, after])
    }
}

pub(crate) struct CreateFailureHandler {
    pub name: String,
    pub rules: Vec<FailureRule>,
}

impl Command for CreateFailureHandler {
    type Reply = FailureHandler;

    async fn apply(self, cx: &mut Context<'_>) -> Result<FailureHandler> {
        let id = cx.store.create_failure_handler(cx.workflow, &self.name, &self.rules).await?;
        cx.change(|engine, workflow| engine.add_failure_handler(workflow, id, self.rules))?;
        Ok(cx.store.failure_handler(id).await?)
    }
}

/// Hands the stored actions to the engine, and stores which of them it finds due.
async fn load_actions(cx: &mut Context<'_>) -> Result<()> {
    let actions = cx.store.load_actions(cx.workflow).await?;
    cx.change(|engine, workflow| engine.set_actions(workflow, actions))?;
    Ok(cx.flush().await?)
}

impl Command for Create<WorkflowAction> {
    type Reply = WorkflowAction;

    async fn apply(self, cx: &mut Context<'_>) -> Result<WorkflowAction> {
        let id = cx.store.create_action(&self.0).await?;
        load_actions(cx).await?;
        Ok(cx.store.workflow_action(cx.workflow, id).await?)
    }
}

/// Changes some keys of an action's `action_config`.
pub(crate) struct UpdateAction {
    pub id: ActionId,
    pub config: Map<String, Value>,
}

impl Command for UpdateAction {
    type Reply = WorkflowAction;

    async fn apply(self, cx: &mut Context<'_>) -> Result<WorkflowAction> {
        let mut work = json!(cx.store.workflow_action(cx.workflow, self.id).await?.work);
        self.config.into_iter().for_each(|(key, value)| work["action_config"][key] = value);
        check_config_keys(&mut work)?;
        cx.store.update_action(cx.workflow, self.id, &typed(work)?).await?;
        load_actions(cx).await?;
        Ok(cx.store.workflow_action(cx.workflow, self.id).await?)
    }
}

/// On both mounts, `action_config` may hold only the keys of its `action_type`.
pub(crate) fn check_config_keys(action: &mut Value) -> Result<()> {
    let runs_commands = action["action_type"] == "run_commands";
    match action.get_mut("action_config") {
        Some(Value::Object(config)) if runs_commands && config.keys().any(|key| key != "commands") => {
            Err(ApiError::invalid("the `action_config` of run_commands has only the key `commands`"))
        }
        Some(config) if !runs_commands => screen_fields::<ScheduleNodes>(config, true),
        _ => Ok(()),
    }
}

pub(crate) struct DeleteAction(pub ActionId);

impl Command for DeleteAction {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.delete_action(cx.workflow, self.0).await?;
        load_actions(cx).await
    }
}

/// A runner takes an action on. Only a persistent one can be claimed twice.
pub(crate) struct ClaimAction {
    pub id: ActionId,
    pub runner: Option<WorkerId>,
}

impl Command for ClaimAction {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        let Self { id, runner } = self;
        if !cx.store.claim_for_runner(cx.workflow, id, runner).await? {
            cx.store.workflow_action(cx.workflow, id).await?;
            return Err(ApiError::conflict(format!("action {id} has been claimed already")));
        }
        load_actions(cx).await
    }
}
