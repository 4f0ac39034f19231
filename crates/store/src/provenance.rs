//! Recording what was made from what, as entities of an RO-Crate, and writing that crate out.

use std::collections::HashMap;

use serde_json::{Value, json};
use sqlx::SqliteConnection;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use weft_model::{
    WorkflowId,
    attempts::{FileDigest, Report},
    records::{File, RoCrateEntity, job_entity_id, path_entity_id, rfc3339},
};

use crate::{
    Result, Store,
    create::now,
    links,
    listing::{Record, Row, statement},
    transfer::Document,
};

const PLAN: &str = "#torc-workflow";
const ACTIVITY: [&str; 2] = ["CreateAction", "prov:Activity"];
/// Each output repeats its job's inputs, so of a longer list only the first are named.
const MOST_INPUTS: usize = 10_000;
const FILES_PER_PAGE: usize = 500;

const MEDIA_TYPES: [(&str, &str); 16] = [
    ("csv", "text/csv"),
    ("tsv", "text/tab-separated-values"),
    ("txt", "text/plain"),
    ("log", "text/plain"),
    ("md", "text/markdown"),
    ("html", "text/html"),
    ("json", "application/json"),
    ("yaml", "application/yaml"),
    ("xml", "application/xml"),
    ("pdf", "application/pdf"),
    ("gz", "application/gzip"),
    ("zip", "application/zip"),
    ("parquet", "application/vnd.apache.parquet"),
    ("png", "image/png"),
    ("jpg", "image/jpeg"),
    ("svg", "image/svg+xml"),
];

fn link(id: &str) -> Value {
    json!({ "@id": id })
}

fn run_entity(run_id: u32) -> String {
    format!("#torc-run-id-{run_id}")
}

fn software_entity(run_id: u32) -> String {
    format!("#software-weft-run-id-{run_id}")
}

/// What a run and its jobs have in common.
fn activity(id: &str, name: &str, run_id: u32, started_at: i64) -> Value {
    let software = link(&software_entity(run_id));
    json!({
        "@id": id, "@type": ACTIVITY, "name": name, "startTime": rfc3339(started_at),
        "prov:hadPlan": link(PLAN), "instrument": software, "prov:wasAssociatedWith": software,
    })
}

fn modified(file: &File) -> Option<String> {
    file.st_mtime.map(|seconds| rfc3339((seconds * 1000.0) as i64))
}

fn file_id(file: &File) -> String {
    file.identifier.clone().unwrap_or_else(|| path_entity_id(&file.path))
}

fn file_entity(file: &File, digest: Option<&FileDigest>) -> Value {
    let extension = file.path.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase());
    let media_type = MEDIA_TYPES.iter().find(|(known, _)| Some(*known) == extension.as_deref());
    let mut entity = json!({
        "@id": file_id(file), "@type": ["File", "prov:Entity"], "name": file.name,
        "encodingFormat": media_type.map_or("application/octet-stream", |known| known.1),
        "dateModified": modified(file),
        "contentSize": digest.and_then(|digest| digest.bytes),
        "sha256": digest.and_then(|digest| digest.sha256.as_ref()),
        "sameAs": file.identifier.as_ref().map(|_| link(&path_entity_id(&file.path))),
    });
    entity.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    entity
}

/// It takes the place of any entity with its id or its file.
async fn put(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
    file: Option<i64>,
    entity: Value,
) -> Result<()> {
    let sql = "REPLACE INTO ro_crate_entities (workflow_id, file_id, entity_id, entity_type, metadata) VALUES (?, ?, ?, ?, ?)";
    statement(sql, values![workflow, file, entity["@id"], entity["@type"][0], entity])
        .execute(connection)
        .await?;
    Ok(())
}

/// Records a job that has succeeded, and the outputs whose digests its worker has sent.
pub(crate) async fn record_job(connection: &mut SqliteConnection, report: &Report) -> Result<()> {
    let attempt = report.attempt;
    let job =
        statement("SELECT name, input_files, output_files FROM jobs WHERE id = ?", values![attempt.job_id]);
    let job = Row(job.fetch_one(&mut *connection).await?);
    let input_ids: Vec<_> =
        links::expand(connection, job.get("input_files")?).await?.iter().take(MOST_INPUTS).collect();
    let inputs = files(connection, &input_ids).await?;
    let inputs: Vec<_> = inputs.iter().map(|file| link(&file_id(file))).collect();
    let digests: HashMap<_, _> = report.digests.iter().map(|(id, digest)| (*id, digest)).collect();
    let own = links::expand(connection, job.get("output_files")?).await?;
    let output_ids: Vec<_> = own.iter().filter(|id| digests.contains_key(id)).collect();
    let outputs = files(connection, &output_ids).await?;

    let (id, run) = (job_entity_id(attempt.job_id, attempt.attempt_id), link(&run_entity(attempt.run_id)));
    let mut results = Vec::new();
    for file in &outputs {
        let mut entity = file_entity(file, digests.get(&file.id).copied());
        entity["prov:wasGeneratedBy"] = link(&id);
        entity["prov:wasAttributedTo"] = run.clone();
        if !inputs.is_empty() {
            entity["prov:wasDerivedFrom"] = json!(inputs);
        }
        results.push(json!({ "@id": entity["@id"] }));
        put(connection, attempt.workflow_id, Some(file.id), entity).await?;
    }
    let mut entity = activity(&id, job.get("name")?, attempt.run_id, report.started_at);
    entity["endTime"] = rfc3339(report.finished_at).into();
    entity["isPartOf"] = run;
    entity["result"] = results.into();
    if !inputs.is_empty() {
        entity["object"] = json!(inputs);
        entity["prov:used"] = inputs.into();
    }
    put(connection, attempt.workflow_id, None, entity).await
}

async fn files(connection: &mut SqliteConnection, ids: &[i64]) -> Result<Vec<File>> {
    crate::listing::fetch(connection, ids, None).await
}

impl Store {
    /// Records the software of a run and, `in_full`, the run and its plan.
    pub async fn record_run(
        &self,
        workflow: WorkflowId,
        name: &str,
        run_id: u32,
        in_full: bool,
    ) -> Result<()> {
        let mut entities = vec![json!({
            "@id": software_entity(run_id), "@type": ["SoftwareApplication", "prov:SoftwareAgent"],
            "name": "weft", "version": env!("CARGO_PKG_VERSION"),
        })];
        if in_full {
            entities
                .push(json!({ "@id": PLAN, "@type": ["SoftwareApplication", "prov:Plan"], "name": name }));
            entities.push(activity(&run_entity(run_id), &format!("{name} run {run_id}"), run_id, now()));
        }
        let mut transaction = self.write().await?;
        for entity in entities {
            put(&mut transaction, workflow, None, entity).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// The next page of the files that no job writes, each with whether its entity is up to date.
    pub async fn given_files(&self, workflow: WorkflowId, after: i64) -> Result<Vec<(File, bool)>> {
        let sql = "SELECT f.*, e.metadata ->> 'dateModified' AS recorded
                   FROM files f LEFT JOIN ro_crate_entities e ON e.file_id = f.id
                   WHERE f.workflow_id = ? AND f.id > ? AND NOT f.is_output AND (f.is_input OR f.st_mtime NOT NULL)
                   ORDER BY f.id LIMIT ?";
        let read = |row: &Row| {
            let (file, recorded) = (File::read(row)?, row.get::<Option<String>>("recorded")?);
            let is_recorded = recorded.is_some() && recorded == modified(&file);
            Ok((file, is_recorded))
        };
        self.rows(sql, values![workflow, after, FILES_PER_PAGE]).await?.iter().map(read).collect()
    }

    pub async fn record_given_files(&self, files: &[(File, Option<FileDigest>)]) -> Result<()> {
        let mut transaction = self.write().await?;
        for (file, digest) in files {
            put(&mut transaction, file.workflow_id, Some(file.id), file_entity(file, digest.as_ref()))
                .await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Writes `ro-crate-metadata.json`. It holds a reader until it is done, so `output` should be a file.
    pub async fn export_crate(&self, workflow: WorkflowId, output: impl AsyncWrite + Unpin) -> Result<()> {
        let record = self.workflow(workflow).await?;
        let context = json!([
            "https://w3id.org/ro/crate/1.1/context",
            { "prov": "http://www.w3.org/ns/prov#", "torc": "https://github.com/NatLabRockies/torc/terms/" },
        ]);
        let descriptor = json!({
            "@id": "ro-crate-metadata.json", "@type": "CreativeWork", "about": link("./"),
            "conformsTo": link("https://w3id.org/ro/crate/1.1"),
        });
        let (name, description) =
            (json!(record.name), json!(record.description.as_ref().unwrap_or(&record.name)));
        let root = format!(
            r#""@id":"./","@type":"Dataset","name":{name},"description":{description},"datePublished":"{}""#,
            rfc3339(now())
        );
        let mut snapshot = self.readers.begin().await?;
        let mut document = Document { snapshot: &mut snapshot, workflow, output };
        document
            .text(&format!("{{\"@context\":{context},\n\"@graph\":[\n{descriptor},\n{{{root},\"hasPart\":["))
            .await?;
        document.items("\n", |entity: RoCrateEntity| link(&entity.entity_id)).await?;
        document.text("]}").await?;
        let whole = |entity: RoCrateEntity| {
            let mut fields = serde_json::Map::from_iter([
                ("@id".to_owned(), Value::Null),
                ("@type".to_owned(), entity.entity_type.into()),
            ]);
            fields.extend(entity.metadata);
            fields["@id"] = entity.entity_id.into();
            fields
        };
        document.items(",\n", whole).await?;
        document.text("\n]}\n").await?;
        Ok(document.output.flush().await?)
    }
}
