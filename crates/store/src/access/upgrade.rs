//! Owners and grants for the workflows of release 0.1.0, which stored only a name.

use super::server_grants::IS_ON_SERVERS_ACCOUNT;
use crate::{Result, Store, listing::statement};

/// An account that is younger than the workflow has it only if someone else may have handed it over, or if the
/// name can be neither the server's (`?1`) nor a deleted user's.
const SET_OWNERS: &str = "
    UPDATE workflows AS w SET user_id = (
        SELECT u.id FROM users u WHERE u.name = w.user AND (
            u.created_at <= w.created_at
            OR (u.name != ?1 AND u.id = (SELECT count(*) FROM users WHERE id <= u.id))
            OR EXISTS (SELECT 1 FROM events e WHERE e.workflow_id = w.id AND e.timestamp >= u.created_at
                       AND e.data ->> 'action' = 'update_workflow' AND e.data ->> 'user' != u.name)))
    WHERE id IN (SELECT workflow_id FROM workflows_without_rights EXCEPT SELECT workflow_id FROM portal_services)";

const TRUSTED_USERS: &str = "
    WITH trusted AS (
        SELECT id, name FROM users WHERE NOT is_disabled
        AND (may_use_server OR id IN (SELECT user_id FROM memberships WHERE group_id = 1))
    )";

/// The id 0 is nobody's, so what a deleted user put on the server's worker comes off it.
const GRANT_AS_RECORDED: &str = "
    INSERT OR IGNORE INTO server_grants
    SELECT id, iif(runner = ?1, NULL, coalesce((SELECT id FROM users WHERE name = runner), 0)) FROM (
        SELECT w.id, (SELECT data ->> 'user' FROM events WHERE workflow_id = w.id AND data ->> 'action' = 'run_on_server'
                      ORDER BY id DESC LIMIT 1) AS runner
        FROM workflows w WHERE w.id IN workflows_without_rights AND w.placement ->> 'on_server'
        AND EXISTS (SELECT 1 FROM sqlite_sequence WHERE name = 'users')
    ) WHERE runner IS NOT NULL";

/// Its owner has the right, and the events show no change by someone who lacks it.
const IS_TRUSTED: &str = "
    (w.user_id IN (SELECT id FROM trusted) OR (w.user_id IS NULL AND w.user = ?1))
    AND NOT EXISTS (
        SELECT 1 FROM events e WHERE e.workflow_id = w.id AND e.data ->> 'category' = 'user_action'
        AND e.data ->> 'user' != ?1 AND e.data ->> 'user' NOT IN (SELECT name FROM trusted)
        -- Only the names of jobs, actions and workers have a space.
        AND NOT instr(e.data ->> 'user', ' '))";

const NEVER_HAD_USERS: &str = "NOT EXISTS (SELECT 1 FROM sqlite_sequence WHERE name = 'users')";

impl Store {
    /// `server_account` is the name of the account that the server runs under. It writes only the first time.
    pub async fn upgrade_rights(&self, server_account: &str) -> Result<()> {
        if self.rows("SELECT 1 FROM workflows_without_rights LIMIT 1", &[]).await?.is_empty() {
            return Ok(());
        }
        let grant_the_rest = format!(
            "{TRUSTED_USERS} INSERT OR IGNORE INTO server_grants
             SELECT w.id, (SELECT id FROM trusted WHERE id = w.user_id) FROM workflows w
             WHERE w.id IN workflows_without_rights
             AND ({NEVER_HAD_USERS} OR ({IS_ON_SERVERS_ACCOUNT}) OR ({IS_TRUSTED}))"
        );
        let mut transaction = self.write().await?;
        for sql in [SET_OWNERS, GRANT_AS_RECORDED, &grant_the_rest] {
            statement(sql, values![server_account]).execute(&mut *transaction).await?;
        }
        let finish = "UPDATE workflows SET stored_at = created_at WHERE id IN workflows_without_rights;
                      DELETE FROM workflows_without_rights";
        sqlx::query(finish).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }
}
