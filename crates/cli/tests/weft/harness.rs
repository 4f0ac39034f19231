//! A folder and a home of its own for each test, and `weft` processes that end with it.

use std::{
    collections::BTreeMap,
    env,
    fs::{self, File},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

pub const WEFT: &str = env!("CARGO_BIN_EXE_weft");
/// Long enough for a heavily loaded machine. Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(120);

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < TIMEOUT, "gave up waiting until {what}");
        sleep((start.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(250)));
    }
}

/// Arguments are one text, split as a shell would. Jobs find the binary under test as `weft`.
pub struct Sandbox {
    folder: TempDir,
    variables: Vec<(String, String)>,
    /// The words before every command, which can put it on another host.
    pub launcher: Vec<String>,
}

impl Sandbox {
    pub fn new() -> Self {
        let folder = tempfile::Builder::new().prefix("weft-test-").tempdir().unwrap();
        for name in ["work", "home"] {
            fs::create_dir(folder.path().join(name)).unwrap();
        }
        Self { folder, variables: Vec::new(), launcher: Vec::new() }
    }

    /// Sets a variable for every command from now on.
    pub fn set_env(&mut self, name: &str, value: impl Into<String>) {
        self.variables.push((name.to_owned(), value.into()));
    }

    /// A path below the folder that commands run in.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join("work").join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Empty if the file is not there.
    pub fn read(&self, name: &str) -> String {
        read_text(&self.path(name))
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.read(name).lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn wait_for_file(&self, name: &str) {
        wait_until(&format!("{name} exists"), || self.path(name).exists());
    }

    /// Any program, in the sandbox's folder and environment.
    pub fn program(&self, program: impl AsRef<Path>) -> Command {
        let home = self.folder.path().join("home");
        let binaries = Path::new(WEFT).parent().unwrap().display();
        let mut words = self.launcher.iter().map(Path::new).chain([program.as_ref()]);
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .current_dir(self.path(""))
            .env_clear()
            .env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap()))
            .env("HOME", &home)
            .env("XDG_CONFIG_HOME", home.join(".config"))
            .env("XDG_STATE_HOME", home.join(".local/state"))
            .env("WEFT_WORKER_HOST", "127.0.0.1")
            .envs(env::var("USER").map(|user| ("USER", user)))
            .envs(self.variables.iter().cloned())
            .stdin(Stdio::null());
        command
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(WEFT);
        command.args(shlex::split(arguments).expect("the quotes are balanced"));
        command
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        Process::start(self.command(arguments))
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> Outcome {
        self.spawn(arguments).wait()
    }

    /// Runs a bash script, which stops at its first failure.
    #[track_caller]
    pub fn script(&self, script: &str) -> Outcome {
        let mut bash = self.program("bash");
        bash.args(["-eo", "pipefail", "-c", script]);
        Process::start(bash).wait()
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Outcome {
        self.run(arguments).with_code(0)
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str) -> Outcome {
        self.run(arguments).with_code(1)
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.ok(&format!("-f json {arguments}")).json()
    }

    /// The records that a list command prints.
    #[track_caller]
    pub fn items(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_value(self.json(arguments)["items"].take()).unwrap()
    }

    /// Starts `weft server` on a free port. Later commands find it by themselves.
    #[track_caller]
    pub fn server(&self, arguments: &str) -> Server {
        Server::ready(self.spawn(&format!("server --port 0 {arguments}")))
    }

    /// Stores a YAML spec, and gives the workflow's id.
    #[track_caller]
    pub fn create(&self, spec: &str) -> i64 {
        self.write("spec.yaml", spec);
        self.json("create spec.yaml")["workflow_id"].as_i64().unwrap()
    }

    /// Each job's status by its name.
    #[track_caller]
    pub fn statuses(&self, workflow: i64) -> BTreeMap<String, String> {
        let jobs = self.items(&format!("jobs list {workflow}"));
        jobs.iter().map(|job| (text(&job["name"]), text(&job["status"]))).collect()
    }

    #[track_caller]
    pub fn job_id(&self, workflow: i64, name: &str) -> i64 {
        self.json(&format!("jobs get '{name}' -w {workflow}"))["id"].as_i64().unwrap()
    }

    #[track_caller]
    pub fn wait_for_status(&self, workflow: i64, job: &str, status: &str) {
        wait_until(&format!("{job} is {status}"), || self.statuses(workflow)[job] == status);
    }

    /// The results of all of a job's attempts, oldest first.
    #[track_caller]
    pub fn attempts(&self, workflow: i64, job: &str) -> Vec<Value> {
        let results = self.items(&format!("results list {workflow} --all-runs"));
        results.into_iter().filter(|result| result["job_name"] == job).collect()
    }
}

impl Drop for Sandbox {
    /// Ends a server that a command started in the background.
    fn drop(&mut self) {
        if self.path("weft_output/weft.db.server").exists() {
            let _ = self.command("-s server stop").output();
        }
    }
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is no text")).to_owned()
}

fn read_text(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// Killed when it is dropped.
pub struct Process {
    child: Child,
    description: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let writer = |file: &NamedTempFile| File::options().append(true).open(file).unwrap();
        let child = command.stdout(writer(&stdout)).stderr(writer(&stderr)).process_group(0).spawn().unwrap();
        Self { child, description: format!("{:?}", command.get_args().collect::<Vec<_>>()), stdout, stderr }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// What it has printed so far.
    pub fn stdout(&self) -> String {
        read_text(self.stdout.path())
    }

    pub fn stderr(&self) -> String {
        read_text(self.stderr.path())
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        wait_until(&format!("{} ends", self.description), || self.has_ended());
        let code = self.child.wait().unwrap().code();
        Outcome { description: self.description.clone(), code, stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{} printed:\n{}{}", self.description, self.stdout(), self.stderr());
        }
    }
}

/// Dropping it is a `kill -9`.
pub struct Server {
    pub process: Process,
    /// Without the API's path.
    pub url: String,
    /// Empty under `--no-auth`.
    pub token: String,
}

impl Server {
    /// Waits for the sign-in link of a `weft server` that is starting.
    #[track_caller]
    pub fn ready(mut process: Process) -> Self {
        wait_until("the server listens", || process.stdout().contains('\n') || process.has_ended());
        let stdout = process.stdout();
        let link = stdout.lines().next().expect("the server starts");
        let (url, token) = link.split_once("?token=").unwrap_or((link, ""));
        Self { url: url.trim_end_matches('/').to_owned(), token: token.to_owned(), process }
    }
}

pub struct Outcome {
    description: String,
    /// Absent if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn with_code(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{} printed:\n{}{}", self.description, self.stdout, self.stderr);
        self
    }

    /// Asserts that it printed this, on either stream.
    #[track_caller]
    pub fn says(&self, part: &str) -> &Self {
        let Self { description, stdout, stderr, .. } = self;
        assert!(
            stdout.contains(part) || stderr.contains(part),
            "{description} lacks {part:?}:\n{stdout}{stderr}"
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}:\n{}", self.stdout))
    }
}
