//! Jobs that are plain processes: on this host, in Apptainer on this host, or on other hosts through SSH.
//!
//! Each call is one shell script for each host. A wrapper is known by a variable in its first environment,
//! which a process id that is given out again cannot have.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    fmt::Write,
};

use async_trait::async_trait;
use weft_model::backends::BackendConfig;

use super::{
    container::{PULL_TIMEOUT, image_of, mount_flags},
    refuse_many_nodes,
};
use crate::{
    Error, Fault, Result, a_few_at_a_time,
    backend::{Backend, Fate, Handle, Manner, Needs, State, Task},
    mounts::Mounts,
    options::Options,
    programs::Programs,
    quoted,
};

const CHECK: &str = "command -v setsid >/dev/null && [ -r /proc/self/environ ] || \
                     { echo 'the host needs Linux and setsid' >&2; exit 1; }";
const LIST: &str =
    r"cat /proc/[0-9]*/environ 2>/dev/null | tr '\0' '\n' | grep '^WEFT_WRAPPER='; echo listed";
/// A wrapper has a session of its own, so the group of any process with its mark is the job's.
const STOP_FUNCTIONS: &str = r#"marked() { grep -lsE "$1" /proc/[0-9]*/environ | cut -d/ -f3; }
kill_with_group() {
  read -r stat <"/proc/$1/stat" || return
  set -- "$1" ${stat##*) }
  kill -s KILL "$1"
  [ "$5" = "$own_session" ] || [ "$4" -le 1 ] || kill -s KILL -- "-$4"
}
read -r stat </proc/$$/stat
set -- ${stat##*) }
own_session=$4
"#;
/// Its notes and warnings would end up in each job's log.
const APPTAINER_EXEC: [&str; 3] = ["--silent", "--nocolor", "exec"];
/// ssh's words when it has not got as far as running anything.
const UNREACHED: [&str; 6] = [
    "connect to host",
    "could not resolve",
    "exchange_identification",
    "banner exchange",
    "permission denied",
    "host key verification",
];

pub struct Hosts {
    programs: Programs,
    names: Vec<String>,
    way: Way,
}

enum Way {
    Here,
    Apptainer {
        mounts: Vec<String>,
        options: Vec<String>,
        image: String,
        passes_gpus: bool,
    },
    /// With ssh's options.
    Ssh(Vec<String>),
}

impl Hosts {
    pub fn local(programs: Programs) -> Self {
        let name = rustix::system::uname().nodename().to_string_lossy().into_owned();
        Self { programs, names: vec![name], way: Way::Here }
    }

    pub fn in_apptainer(programs: Programs, config: &BackendConfig, mounts: &Mounts) -> Result<Self> {
        let (options, image) = (Options::new(&config.options, &[])?, image_of(config)?.to_owned());
        let (passes_gpus, options) = (!options.is_declined("nv"), options.in_gnu_style());
        Ok(Self {
            way: Way::Apptainer { mounts: mount_flags(mounts), options, image, passes_gpus },
            ..Self::local(programs)
        })
    }

    pub fn over_ssh(programs: Programs, config: &BackendConfig) -> Result<Self> {
        if config.hosts.is_empty() {
            return Err(Error::new(
                "it needs `hosts`; add those under `backends`, in the spec or the config file",
            ));
        }
        let is_host = |host: &&String| {
            host.starts_with(|first: char| first != '-')
                && !host.contains(|it: char| it.is_whitespace() || it == '/')
        };
        if let Some(bad) = config.hosts.iter().find(|host| !is_host(host)) {
            return Err(Error::new(format!("{bad:?} is not a host; write it as [USER@]HOST[:PORT]")));
        }
        let options = ssh_options(&Options::new(&config.options, &[])?);
        Ok(Self { programs, names: config.hosts.clone(), way: Way::Ssh(options) })
    }

    async fn run(&self, host: &str, script: String) -> Result<String> {
        let call = match &self.way {
            Way::Ssh(options) => {
                let destination = [format!("ssh://{host}"), "/bin/sh".to_owned()];
                self.programs.call("ssh", &[]).arguments(options).arguments(&destination)
            }
            _ if host != self.names[0] => {
                return Err(Error::new(format!("a job runs on {host}; follow its workflow from there")));
            }
            _ => self.programs.call("/bin/sh", &[]),
        };
        // Nothing runs before the last line has come, so a broken connection does all or nothing.
        call.input(format!("{{\n{script}\n}} </dev/null\n")).run().await
    }

    /// Shell text that starts the task in a session of its own, and prints its name and process id.
    fn start(&self, task: &Task) -> String {
        let command = match &self.way {
            Way::Apptainer { mounts, options, image, passes_gpus } => {
                let gpus = Vec::from_iter((*passes_gpus && !task.gpus.is_empty()).then(|| "--nv".to_owned()));
                let exec = APPTAINER_EXEC.map(str::to_owned).into();
                let words =
                    [self.programs.words("apptainer"), exec, gpus, mounts.clone(), options.clone()].concat();
                let words: Vec<_> = words.iter().chain([image]).map(|word| quoted(word)).collect();
                let launch =
                    "launch=$WEFT_LAUNCH; unset WEFT_LAUNCH; trap : TERM; printf '%s\\n' \"$launch\"";
                format!("{launch} | {} /bin/sh", words.join(" "))
            }
            _ => "eval \"$WEFT_LAUNCH\"".to_owned(),
        };
        let errors = task.error_log.as_ref().filter(|_| !matches!(self.way, Way::Ssh(_)));
        let errors = quoted(errors.and_then(|path| path.to_str()).unwrap_or("/dev/null"));
        let (name, launch, command) = (&task.name, quoted(&task.launch), quoted(&command));
        format!(
            "WEFT_WRAPPER={name} WEFT_LAUNCH={launch} setsid /bin/sh -c {command} >/dev/null 2>>{errors} &\n\
             echo \"{name} $!\"\n"
        )
    }

    async fn start_on(&self, host: &str, tasks: Vec<&Task>) -> Result<String> {
        let script = tasks.into_iter().map(|task| self.start(task)).collect();
        self.run(host, script).await
    }

    /// A job whose id is not known may be on any host.
    fn by_host<'a>(&'a self, jobs: &'a [Handle]) -> BTreeMap<&'a str, Vec<&'a Handle>> {
        let mut by_host: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for job in jobs {
            let hosts = host_of(job)
                .map_or_else(|| self.names.iter().map(String::as_str).collect(), |host| vec![host]);
            hosts.into_iter().for_each(|host| by_host.entry(host).or_default().push(job));
        }
        by_host
    }
}

#[async_trait]
impl Backend for Hosts {
    async fn check(&self) -> Result<()> {
        // Without the mounts, since some of their folders are made for the first job.
        if let Way::Apptainer { options, image, .. } = &self.way {
            let trial = self.programs.call("apptainer", &APPTAINER_EXEC).arguments(options);
            let trial =
                trial.arguments(&[image, "/bin/sh", "-c", ":"].map(str::to_owned)).patient(PULL_TIMEOUT);
            trial.run().await.map_err(|error| match error.mentions(&[" failed: "]) {
                true => error.with_cure("correct `image` or `options`, or build or pull the image"),
                false => error,
            })?;
        }
        let trials = self.names.iter().map(|host| self.run(host, CHECK.to_owned()));
        for (host, trial) in self.names.iter().zip(a_few_at_a_time(trials.collect()).await) {
            trial.map_err(|error| match error.mentions(&UNREACHED) {
                true => error.with_cure(&format!("`ssh ssh://{host} true` must work without a question")),
                false => error,
            })?;
        }
        Ok(())
    }

    /// Each task goes to the host with the fewest jobs, among those that can be reached.
    async fn submit(&self, tasks: &[Task], needs: Needs, others: &[Handle]) -> Vec<Result<String>> {
        if let Some(refusals) = refuse_many_nodes(tasks, needs) {
            return refusals;
        }
        let load = |host: &str| others.iter().filter(|job| host_of(job) == Some(host)).count();
        let mut hosts: Vec<_> = self.names.iter().map(|host| (host.as_str(), load(host))).collect();
        let mut ids = vec![Err(Error::new("no host was tried")); tasks.len()];
        let mut left: Vec<_> = (0..tasks.len()).collect();
        while !left.is_empty() && !hosts.is_empty() {
            let mut shares: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
            for index in left.drain(..) {
                let Some((host, load)) = hosts.iter_mut().min_by_key(|(_, load)| *load) else { break };
                *load += 1;
                shares.entry(host).or_default().push(index);
            }
            let starts = shares
                .iter()
                .map(|(host, share)| self.start_on(host, share.iter().map(|&it| &tasks[it]).collect()));
            let replies = a_few_at_a_time(starts.collect()).await;
            for ((host, share), reply) in shares.into_iter().zip(replies) {
                let is_unreached = reply.as_ref().is_err_and(|error| error.mentions(&UNREACHED));
                if is_unreached {
                    hosts.retain(|(other, _)| *other != host);
                    left.extend(&share);
                }
                for index in share {
                    let id = reply.clone().and_then(|text| id_in(&text, &tasks[index].name, host));
                    let is_sure = |error: &Error| is_unreached || error.mentions(&["is not on path"]);
                    ids[index] = id
                        .map_err(|error| if is_sure(&error) { error } else { error.being(Fault::Uncertain) });
                }
            }
        }
        ids
    }

    async fn poll(&self, jobs: &[Handle]) -> Result<Vec<State>> {
        let by_host = self.by_host(jobs);
        let listings =
            a_few_at_a_time(by_host.keys().map(|host| self.run(host, LIST.to_owned())).collect()).await;
        let mut states = HashMap::new();
        for ((host, jobs), listing) in by_host.into_iter().zip(listings) {
            let alive = listing.as_ref().map(|text| {
                text.lines().filter_map(|line| line.strip_prefix("WEFT_WRAPPER=")).collect::<HashSet<_>>()
            });
            for job in jobs {
                match &alive {
                    Ok(alive) if alive.contains(job.name.as_str()) => {
                        states.insert(
                            &job.name,
                            State::Alive(job.id.clone().unwrap_or_else(|| format!("?@{host}"))),
                        );
                    }
                    Ok(_) => {}
                    Err(error) => _ = states.entry(&job.name).or_insert(State::Unknown(error.to_string())),
                }
            }
        }
        Ok(jobs.iter().map(|job| states.remove(&job.name).unwrap_or(State::Gone(Fate::Forgotten))).collect())
    }

    async fn cancel(&self, jobs: &[Handle], manner: Manner) -> Result<()> {
        let by_host = self.by_host(jobs);
        let calls = by_host.iter().map(|(host, jobs)| self.run(host, stop_script(jobs, manner)));
        a_few_at_a_time(calls.collect()).await.into_iter().try_for_each(|outcome| outcome.map(drop))
    }
}

/// Of two values, ssh takes the first, so the user's come first.
fn ssh_options(options: &Options) -> Vec<String> {
    let usual = [
        ("T", None),
        ("BatchMode", None),
        ("ConnectTimeout", Some("15")),
        ("ServerAliveInterval", Some("15")),
    ];
    let usual = usual.into_iter().filter(|(name, _)| !options.is_declined(name));
    let words = options.each().chain(usual).map(|(name, value)| match name.len() {
        1 => format!("-{name}{}", value.unwrap_or_default()),
        _ => format!("-o{name}={}", value.unwrap_or("yes")),
    });
    words.collect()
}

/// An id is `PID@HOST`.
fn host_of(job: &Handle) -> Option<&str> {
    Some(job.id.as_ref()?.split_once('@')?.1)
}

fn id_in(reply: &str, name: &str, host: &str) -> Result<String> {
    let pid = reply.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
    pid.map(|pid| format!("{pid}@{host}"))
        .ok_or_else(|| Error::new(format!("{host} did not say that the job has started")))
}

fn stop_script(jobs: &[&Handle], manner: Manner) -> String {
    let mut script = STOP_FUNCTIONS.to_owned();
    for jobs in jobs.chunks(100) {
        let names = jobs.iter().map(|job| job.name.as_str()).collect::<Vec<_>>().join("|");
        let [wrappers, all] =
            ["WRAPPER", "(WRAPPER|DETACHED)"].map(|mark| format!("$(marked 'WEFT_{mark}=({names})')"));
        _ = match manner {
            Manner::Warn => writeln!(script, "kill -s TERM {wrappers} 2>/dev/null"),
            // A process may fork while it is being looked for.
            Manner::Kill => writeln!(
                script,
                "for round in 1 2 3; do for pid in {all}; do kill_with_group $pid; done; done 2>/dev/null"
            ),
        };
    }
    script + "true"
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn false_drops_one_of_the_usual_options_of_ssh() {
        let written = serde_json::from_value(json!({"ConnectTimeout": false, "p": 22})).unwrap();
        let words = ssh_options(&Options::new(&written, &[]).unwrap());
        assert_eq!(words, ["-p22", "-T", "-oBatchMode=yes", "-oServerAliveInterval=15"]);
    }
}
