//! Boards.

use weft_model::{
    WorkflowId,
    access::Board,
    records::{Page, Paging},
};

use super::{Owned, groups::group_ids, user_name};
use crate::{
    RecordKind, Result, Store,
    create::now,
    listing::{Record, Row, Selection, statement},
    records::check_text,
};

const KIND: RecordKind = RecordKind { name: "board", table: "boards" };
const IS_SHARED_WITH: &str =
    "x.id IN (SELECT board_id FROM board_groups JOIN memberships USING (group_id) WHERE user_id = ?)";

impl Record for Owned<Board> {
    const KIND: RecordKind = KIND;
    const COLUMNS: &str = concat!(
        "x.*, (SELECT json_group_array(g.name) FROM board_groups b JOIN access_groups g ON g.id = b.group_id
               WHERE b.board_id = x.id) AS access_groups, ",
        user_name!()
    );
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name COLLATE NOCASE"), ("updated_at", "x.updated_at")];

    fn read(row: &Row) -> Result<Self> {
        let board = Board {
            id: row.get("id")?,
            name: row.get("name")?,
            panels: row.json("panels")?,
            access_groups: row.json("access_groups")?,
            includes: row.json("includes")?,
            user: row.get("user")?,
            updated_at: row.get("updated_at")?,
            may_edit: false,
        };
        Self::in_row(row, board)
    }
}

impl Store {
    pub async fn board(&self, id: i64) -> Result<Owned<Board>> {
        self.record(id).await
    }

    /// With a user: their own, and those of their groups.
    pub async fn boards(&self, user: Option<i64>, paging: &Paging) -> Result<Page<Owned<Board>>> {
        let is_open = format!("x.user_id = ? OR {IS_SHARED_WITH}");
        self.page(Selection::all(KIND).filter(&is_open, user), paging).await
    }

    pub async fn is_board_shared_with(&self, board: i64, user: i64) -> Result<bool> {
        let found = Selection::all(KIND).filter("x.id = ?", Some(board)).filter(IS_SHARED_WITH, Some(user));
        Ok(self.count(&found).await? > 0)
    }

    /// The boards of the user's groups that have a panel of the workflow.
    pub async fn boards_showing(&self, workflow: WorkflowId, user: i64) -> Result<Vec<Owned<Board>>> {
        let shows = "EXISTS (SELECT 1 FROM json_each(x.panels) WHERE value ->> 'workflow_id' = ?)";
        self.all(&Selection::all(KIND).filter(IS_SHARED_WITH, Some(user)).filter(shows, Some(workflow))).await
    }

    /// A board without an id is new, and becomes that of `user_id`.
    pub async fn save_board(
        &self,
        id: Option<i64>,
        user_id: Option<i64>,
        board: &Board,
    ) -> Result<Owned<Board>> {
        check_text("name", &board.name)?;
        let mut transaction = self.write().await?;
        let groups = group_ids(&mut transaction, &board.access_groups).await?;
        let sql = "INSERT INTO boards VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                   ON CONFLICT DO UPDATE SET name = ?3, panels = ?4, includes = ?5, updated_at = ?6";
        let save = statement(sql, values![id, user_id, board.name, board.panels, board.includes, now()]);
        let id = id.unwrap_or(save.execute(&mut *transaction).await?.last_insert_rowid());
        let sql = "DELETE FROM board_groups WHERE board_id = ?1;
                   INSERT INTO board_groups SELECT ?1, value FROM json_each(?2)";
        statement(sql, values![id, groups]).execute(&mut *transaction).await?;
        transaction.commit().await?;
        self.record(id).await
    }

    pub async fn delete_board(&self, id: i64) -> Result<()> {
        self.edit("DELETE FROM boards WHERE id = ?", values![id]).await.map(drop)
    }
}
