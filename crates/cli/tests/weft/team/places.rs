//! Every place where the server runs a command, touches a file or calls an address, and by what right.

use std::{fs, path::Path};

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../server/src");

/// What code that reaches outside the server contains.
const SIGNS: &str = "Command::new( errands::perform( errands::stat( Slurm::new( Slurm::default( Slurm::own_environment Site::open( \
    slurm_for( Profiles::new( weft_worker:: Record::read( Webhook::new( lettre:: TcpStream::connect fs:: File::open( \
    File::create OpenOptions .metadata() .is_dir() .exists() .canonicalize() log_scan::scan";

/// These act for a workflow, each with the text by which it takes or asks for the proof.
const GRANTED: &[(&str, &str)] = &[
    ("control/orphans.rs", "_: ServerAccount"),
    ("control/provenance.rs", "_: ServerAccount"),
    ("control/runs.rs", "account: ServerAccount"),
    ("control/survey.rs", "access.stat("),
    ("dispatcher/account.rs", "Account::Servers(_) => errands::perform"),
    ("dispatcher/automatic.rs", ".through(self.slurm())"),
    ("dispatcher/doctor.rs", "ServerAccount"),
    ("dispatcher/launch.rs", "_: ServerAccount"),
    ("dispatcher/pool/mod.rs", "if let Account::Users(account) = self.account()"),
    ("dispatcher/submitted.rs", "Account::Servers(grant)"),
    ("hooks/command.rs", "_: ServerAccount"),
    ("hooks/listener.rs", "app.allow_hook("),
    ("hooks/plugins.rs", "account: ServerAccount"),
    ("logs/mod.rs", "files.check_log("),
    ("notifications/mod.rs", "_: ServerAccount"),
    ("portal/mod.rs", "ServerAccount::CONFIGURED"),
    ("routes/recovery.rs", "files.open_log("),
];

/// These need no grant, each for its reason.
const EXEMPT: &[(&str, &str)] = &[
    ("access/files.rs", "it is the check"),
    ("hooks/policy.rs", "it is the check"),
    ("control/own_worker.rs", "it takes only what `access/withdrawal.rs` leaves placed on the server"),
    ("dispatcher/delegates.rs", "it only follows and cancels, with the server's own variables"),
    ("dispatcher/environments.rs", "it keeps files in a folder of the server's own"),
    ("dispatcher/tokens.rs", "it only removes the token files that the server has written"),
    ("hooks/mod.rs", "it chooses the folder of a hook that has been allowed"),
    ("notifications/mail.rs", "only `notifications/mod.rs` sends through it"),
    ("planning/mod.rs", "it asks Slurm about the cluster, with no word of a workflow's"),
    ("portal/", "the config file asks for the portal, and names its folders"),
    ("routes/specs.rs", "it writes uploads to a new folder of its own; value files come with the request"),
    ("routes/transfer.rs", "it uses a file without a name"),
];

/// These use only the server's own files and addresses.
const OWN: &str = "access/keys.rs access/passwords.rs backups.rs copies.rs dashboard/ discovery.rs downloads.rs \
    http/bodies.rs http/memory.rs https.rs lease memory.rs read_only.rs routes/metrics.rs server.rs";

fn sources(folder: &Path) -> Vec<(String, String)> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![(
            path.strip_prefix(SOURCE).unwrap().display().to_string(),
            fs::read_to_string(&path).unwrap(),
        )],
    };
    entries.flat_map(read).collect()
}

#[test]
fn whatever_reaches_outside_the_server_is_listed_with_its_right() {
    let listed: Vec<_> =
        GRANTED.iter().chain(EXEMPT).map(|(file, _)| *file).chain(OWN.split_whitespace()).collect();
    let mut faults = Vec::new();
    for (file, text) in sources(Path::new(SOURCE)) {
        let sign = SIGNS.split_whitespace().find(|sign| text.contains(sign));
        if let Some(sign) = sign.filter(|_| !listed.iter().any(|start| file.starts_with(start))) {
            faults.push(format!(
                "{file} has `{sign}`; have it take a `ServerAccount`, or list why it needs none"
            ));
        }
    }
    for (file, proof) in GRANTED {
        if !fs::read_to_string(Path::new(SOURCE).join(file)).unwrap().contains(proof) {
            faults.push(format!("{file} no longer has `{proof}`"));
        }
    }
    assert!(faults.is_empty(), "see team/places.rs:\n{}", faults.join("\n"));
}

#[test]
fn only_what_the_config_file_names_goes_without_a_stored_grant() {
    let sources = sources(Path::new(SOURCE)).into_iter();
    let mut users: Vec<_> = sources
        .filter(|(_, text)| text.contains("ServerAccount::CONFIGURED"))
        .map(|(file, _)| file)
        .collect();
    users.sort();
    assert_eq!(users, ["hooks/listener.rs", "hooks/policy.rs", "notifications/mod.rs", "portal/mod.rs"]);
}
