//! Running a portal job in a container that can reach nothing but its own folder.

use std::{path::Path, process::Stdio, time::Duration};

use weft_model::{portal::Container, resources::Resources};

const REMOVAL_TIMEOUT: Duration = Duration::from_secs(60);
const MOUNT: &str = "/job";

/// What goes before `-c SCRIPT`.
pub(super) fn arguments(container: &Container, name: &str, folder: &Path, needs: Resources) -> Vec<String> {
    let (user, group) = (rustix::process::getuid(), rustix::process::getgid());
    let is_rootless_podman = !user.is_root() && container.program.iter().any(|word| word.ends_with("podman"));
    let fixed = "run --rm --pull=never --stop-timeout=0 --log-driver=none --network=none --cap-drop=ALL \
                 --security-opt=no-new-privileges --read-only --tmpfs=/tmp --env=HOME=/tmp --entrypoint=bash";
    let mut words = container.program.clone();
    words.extend(fixed.split_whitespace().map(str::to_owned));
    words.extend([
        format!("--name={name}"),
        format!("--cpus={}", needs.num_cpus),
        format!("--memory={}", needs.memory_bytes),
        format!("--memory-swap={}", needs.memory_bytes),
        format!("--pids-limit={}", container.max_processes),
        // The job's files must stay the worker's to read and remove.
        format!("--user={}:{}", user.as_raw(), group.as_raw()),
        format!("--volume={}:{MOUNT}:Z", folder.display()),
        format!("--workdir={MOUNT}"),
    ]);
    words.extend(is_rootless_podman.then(|| "--userns=keep-id".to_owned()));
    words.extend(container.arguments.iter().cloned());
    words.push(container.image.clone());
    words
}

/// A container can outlive the program that started it. It is no fault if there is none.
pub(super) async fn remove(container: &Container, name: &str) {
    let Some((program, arguments)) = container.program.split_first() else { return };
    let mut command = tokio::process::Command::new(program);
    command.args(arguments).args(["rm", "--force", name]).kill_on_drop(true);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    _ = tokio::time::timeout(REMOVAL_TIMEOUT, command.status()).await;
}
