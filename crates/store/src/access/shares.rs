//! Share links.

use weft_model::{
    Millis, WorkflowId,
    access::{NewShare, Share, ShareFilter},
    records::{Page, Paging},
};

use super::{Owned, UNEXPIRED, user_name};
use crate::{
    RecordKind, Result, Store,
    create::now,
    listing::{Record, Row, Selection},
};

const KIND: RecordKind = RecordKind { name: "share link", table: "shares" };

impl Record for Owned<Share> {
    const KIND: RecordKind = KIND;
    const COLUMNS: &str = concat!(
        "x.*, coalesce((SELECT name FROM workflows WHERE id = x.workflow_id),
                       (SELECT name FROM boards WHERE id = x.board_id), '') AS title, ",
        user_name!()
    );
    const SORT_KEYS: &[(&str, &str)] = &[("created_at", "x.created_at"), ("expires_at", "x.expires_at")];

    /// Without its `path`, which only the server can sign.
    fn read(row: &Row) -> Result<Self> {
        let share = Share {
            id: row.get("id")?,
            user: row.get("user")?,
            workflow_id: row.get::<Option<i64>>("workflow_id")?.map(WorkflowId),
            board_id: row.get("board_id")?,
            title: row.get("title")?,
            page: row.get("page")?,
            includes: row.json("includes")?,
            created_at: row.get("created_at")?,
            expires_at: row.get("expires_at")?,
            path: String::new(),
            url: None,
        };
        Self::in_row(row, share)
    }
}

impl Store {
    pub async fn add_share(
        &self,
        user_id: Option<i64>,
        share: &NewShare,
        expires_at: Option<Millis>,
    ) -> Result<Owned<Share>> {
        let sql =
            "INSERT INTO shares (user_id, workflow_id, board_id, page, includes, created_at, expires_at)
                   VALUES (?, ?, ?, ?, ?, ?, ?)";
        let NewShare { workflow_id, board_id, page, includes, .. } = share;
        let values = values![user_id, workflow_id, board_id, page, includes, now(), expires_at];
        self.record(self.add_row(sql, values).await?.unwrap_or_default()).await
    }

    /// Unless it has expired.
    pub async fn share(&self, id: i64) -> Result<Option<Owned<Share>>> {
        self.find(&format!("x.id = ? AND ({UNEXPIRED})"), id).await
    }

    /// With a user: those that they made, and those to their workflows and boards.
    pub async fn shares(
        &self,
        filter: &ShareFilter,
        user_id: Option<i64>,
        paging: &Paging,
    ) -> Result<Page<Owned<Share>>> {
        let concerns = "x.user_id = ? OR x.board_id IN (SELECT id FROM boards WHERE user_id = ?)
            OR x.workflow_id IN (SELECT id FROM workflows WHERE user_id = ?)";
        let shares = Selection::all(KIND)
            .require(UNEXPIRED)
            .filter("x.workflow_id = ?", filter.workflow_id)
            .filter("x.board_id = ?", filter.board_id)
            .filter(concerns, user_id);
        self.page(shares, paging).await
    }

    pub async fn delete_share(&self, id: i64) -> Result<()> {
        self.edit("DELETE FROM shares WHERE id = ? OR expires_at < ?", values![id, now()]).await.map(drop)
    }
}
