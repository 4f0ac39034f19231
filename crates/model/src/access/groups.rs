//! Access groups, their members, and what they are granted on a workflow.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{WorkflowId, records::Page};

/// Each includes those before it. A group is granted one of the first two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Permission {
    View,
    /// To steer it, edit it, run its jobs and make links to it.
    Operate,
    /// To delete it, hand it over and grant it to groups.
    Own,
}

/// `/access_groups` and `/access_groups/{id}`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct AccessGroup {
    #[serde(default)]
    pub id: i64,
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default)]
    pub created_at: String,
    /// In `GET W/access_groups`: what the group is granted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub permission: Option<Permission>,
    /// In a user's groups: that user's role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<GroupRole>,
}

impl AccessGroup {
    /// The id of the group `admin`, whose members are the server's admins.
    pub const ADMINS: i64 = 1;
}

/// `/access_groups/{id}/members`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Membership {
    #[serde(default)]
    pub id: i64,
    #[serde(default)]
    pub group_id: i64,
    pub user_name: String,
    /// Set by the server. If false, the membership goes to whoever first gets an account of that name.
    #[serde(default)]
    pub has_account: bool,
    #[serde(default)]
    pub role: GroupRole,
    #[serde(default)]
    pub created_at: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GroupRole {
    #[default]
    Member,
    /// May add and remove the group's members.
    Admin,
}

/// The reply of `POST`, `PUT` and `DELETE W/access_groups/{group_id}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WorkflowGrant {
    pub workflow_id: WorkflowId,
    pub group_id: i64,
    pub permission: Permission,
    pub created_at: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct GrantQuery {
    /// `view`, or `operate` (the default).
    #[param(inline)]
    pub permission: Option<Permission>,
}

/// `GET /access_check/{workflow_id}/{user_name}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct AccessCheck {
    pub workflow_id: WorkflowId,
    pub user_name: String,
    /// As its owner or through a group.
    pub has_access: bool,
    pub permission: Option<Permission>,
}

/// A page of groups or members, in Torc's shape for those.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct GroupPage<T> {
    pub items: Vec<T>,
    pub offset: u64,
    pub limit: i64,
    pub total_count: u64,
    pub has_more: bool,
}

impl<T> GroupPage<T> {
    pub fn new(page: Page<T>, limit: Option<i64>) -> Self {
        let Page { items, offset, max_limit, total_count, has_more, .. } = page;
        Self { items, offset, limit: limit.unwrap_or(max_limit), total_count, has_more }
    }
}
