//! The id that tells a database from any other.

use crate::{Result, Store};

impl Store {
    /// 32 hex digits. A copy or a backup has the same, since its logs and journals are the same.
    pub async fn database_id(&self) -> Result<String> {
        Ok(sqlx::query_scalar("SELECT id FROM database_identity").fetch_one(&self.readers).await?)
    }
}
