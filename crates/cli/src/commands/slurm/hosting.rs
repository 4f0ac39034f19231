//! `weft submit --server-in-allocation`: the worker that also serves the database.

use std::{convert::Infallible, env, time::Duration};

use anyhow::{Context as _, Result, bail};
use tokio::time::{Instant, sleep, timeout};
use weft_model::{
    AllocationId,
    address::{ServerAddress, ServerKind},
};
use weft_server::{
    Server, ServerOptions, StartError,
    lease::{self, Claimant, Standing, WaitError, Watch},
};
use weft_worker::Ending;

use crate::{connection, context::Context, limits::LimitFlags};

/// How long a server elsewhere may take to notice this allocation, and to give the database up.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(600);
const WAITING_PAUSE: Duration = Duration::from_millis(250);
const STANDBY_PAUSE: Duration = Duration::from_secs(2);
/// How long commands that are under way get to end, before the server does.
const LINGER: Duration = Duration::from_secs(3);

pub struct Host {
    options: ServerOptions,
    server: Option<Server>,
}

impl Host {
    pub fn new(context: &Context) -> Result<Self> {
        let database = context.database();
        if !database.exists() {
            bail!("this node does not see {}; work in a folder that the nodes share", database.display());
        }
        let job_id = env::var("SLURM_JOB_ID").ok().and_then(|id| id.parse().ok());
        let options = ServerOptions {
            kind: ServerKind::Allocation,
            no_worker: true,
            slurm_job_id: Some(job_id.context("--with-server works only inside a Slurm allocation")?),
            ..connection::server_options(context, database, LimitFlags::default())
        };
        Ok(Self { options, server: None })
    }

    /// Waits until this or another allocation serves the database, and gives the workers' URL and fingerprint.
    pub async fn address(&mut self) -> Result<(String, Option<String>)> {
        let deadline = Instant::now() + HANDOVER_TIMEOUT;
        loop {
            self.take_database_if_free().await?;
            match lease::server_of(&self.options.db).map(|found| found.address) {
                Some(ServerAddress { allocation: Some(_), worker_url: Some(url), fingerprint, .. }) => {
                    return Ok((url, fingerprint));
                }
                address if Instant::now() > deadline => {
                    let database = self.options.db.clone();
                    return Err(StartError::Locked { database, address: address.map(Box::new) }.into());
                }
                _ => sleep(WAITING_PAUSE).await,
            }
        }
    }

    /// Takes over when the allocation that has the server ends.
    pub async fn stand_by(&mut self) -> Infallible {
        while self.server.is_none() {
            sleep(STANDBY_PAUSE).await;
            if let Err(error) = self.take_database_if_free().await {
                tracing::warn!("cannot take over the server: {error}");
            }
        }
        std::future::pending().await
    }

    async fn take_database_if_free(&mut self) -> Result<()> {
        if self.server.is_some() {
            return Ok(());
        }
        let mut watch = Watch::new(&self.options.db, Claimant::Allocation);
        match watch.settle(|wait| tracing::info!("{wait}")).await {
            Ok(Standing::Free(expired)) => {
                match Server::start(ServerOptions { expired, ..self.options.clone() }).await {
                    Err(StartError::Locked { .. }) => {}
                    started => self.server = Some(started?),
                }
            }
            // A login node's server is often out of a node's reach, which is why this one has its own.
            Ok(Standing::Served(_)) | Err(WaitError::OutOfReach(_) | WaitError::Silent { .. }) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    pub async fn leave(self, allocation: Option<AllocationId>, ending: Option<Ending>) {
        let Some(server) = self.server else { return };
        // Slurm may requeue an allocation that it has signalled.
        let is_final = ending != Some(Ending::Interrupted);
        if let Some(id) = allocation
            && let Err(error) = server.state().leave_allocation(id, is_final).await
        {
            tracing::warn!("cannot record the end of the allocation: {error}");
        }
        let _ = timeout(LINGER, server.last_client_gone()).await;
        server.shutdown().await;
    }
}
