//! `weft logs bundle`: a workflow's logs in one archive, to pass on.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use flate2::{Compression, write::GzEncoder};
use serde_json::json;
use tar::{Builder, Header};
use weft_model::{
    WorkflowId,
    records::{Workflow, rfc3339},
};

use crate::{
    context::Context,
    output::{counted, draft_of},
    selection::WorkflowArg,
};

#[derive(Args)]
pub struct Bundle {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// Where the logs are [default: weft_output]
    #[arg(short, long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
    /// Where to write wfID.tar.gz
    #[arg(long, value_name = "DIR", default_value = ".")]
    bundle_dir: PathBuf,
}

impl Bundle {
    pub async fn run(self, context: &Context) -> Result<()> {
        let id = self.workflow.id(context).await?;
        let client = context.client().await?;
        let workflow: Workflow = client.get(format!("/workflows/{id}")).await?;
        let folder = context.log_folder(&context.output_dir(self.output_dir)).await?;
        let name = format!("wf{id}.tar.gz");
        let mut logs = files_in(&folder)?;
        logs.retain(|log| workflow_of(log) == Some(id) && log.as_os_str() != name.as_str());
        if logs.is_empty() {
            bail!("{} holds no logs of workflow {id}; name their folder with -o", folder.display());
        }

        let metadata = json!({
            "workflow_id": id,
            "workflow_name": workflow.name,
            "workflow_user": workflow.user,
            "bundled_at": rfc3339(weft_server::now()),
            "output_dir": folder.to_string_lossy(),
            "file_count": logs.len(),
        });
        let path = self.bundle_dir.join(name);
        pack(&path, &format!("wf{id}"), &folder, &logs, &format!("{metadata:#}\n"))
            .with_context(|| format!("cannot write {}", path.display()))?;
        let text = format!("Wrote {} with {}.", path.display(), counted(logs.len() as u64, "log"));
        match context.output.is_json() {
            true => context.output.json(&json!({"path": path.to_string_lossy(), "file_count": logs.len()})),
            false => context.output.line(text),
        }
    }
}

/// The files of an output folder and its `job_stdio`, as paths from the folder. Links are left out.
pub fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for part in ["", "job_stdio"].into_iter().filter(|part| part.is_empty() || folder.join(part).is_dir()) {
        for entry in
            folder.join(part).read_dir().with_context(|| format!("cannot read {}", folder.display()))?
        {
            let entry = entry?;
            files.extend(entry.file_type()?.is_file().then(|| Path::new(part).join(entry.file_name())));
        }
    }
    files.sort();
    Ok(files)
}

/// The id in a name such as `job_wf12_j3_r1_a1.o`.
pub fn workflow_of(log: &Path) -> Option<WorkflowId> {
    let mut words = log.file_name()?.to_str()?.rsplit(['_', '.']);
    words.find_map(|word| word.strip_prefix("wf")?.parse().ok())
}

fn pack(path: &Path, top: &str, folder: &Path, logs: &[PathBuf], metadata: &str) -> Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut archive = Builder::new(GzEncoder::new(draft_of(path)?, Compression::fast()));
    let mut header = Header::new_gnu();
    header.set_mode(0o644);
    header.set_mtime(weft_server::now() as u64 / 1000);
    header.set_size(metadata.len() as u64);
    archive.append_data(&mut header, Path::new(top).join("bundle_metadata.json"), metadata.as_bytes())?;
    for log in logs {
        let file = File::open(folder.join(log)).with_context(|| format!("cannot read {}", log.display()))?;
        let metadata = file.metadata()?;
        header.set_metadata(&metadata);
        // A running job's log may grow or shrink meanwhile, but the entry must be as long as its header says.
        let content = file.chain(io::repeat(b'\n')).take(metadata.len());
        archive.append_data(&mut header, Path::new(top).join(log), content)?;
    }
    archive.into_inner()?.finish()?.persist(path)?;
    Ok(())
}
