//! Older spellings, rewritten in the tree to today's. Each gets one warning, however often it occurs.

use crate::{
    language::{JobSampling, Monitor, Structure},
    memory::{self, CELL_BYTES, NODE_BYTES},
    parameters::{placeholders, values},
    problems::{Problem, Problems},
    syntax::{Syntax, json},
    tree::{Node, Span, Text, Value},
};

type Map = Vec<(Text, Node)>;

pub fn warn(span: Span, older: &str, today: &str, problems: &mut Problems) {
    let problem = Problem::warning("older_spelling", span, format!("{older} is an older spelling"));
    problems.add_once(older, problem.help(today));
}

pub fn modernize(root: &mut Node, syntax: Syntax, problems: &mut Problems) {
    let Value::Map(spec) = &mut root.value else { return };
    rename(spec, "prepare_jobs_sort_method", "jobs_sort_method", problems);
    rename(spec, "resource_monitor_config", "resource_monitor", problems);
    let advice = "use `execution_config.sigkill_headroom_seconds`";
    warn_of_no_effect(spec, "compute_node_expiration_buffer_seconds", advice, problems);
    execution_config(spec, problems);
    sweep(spec, syntax, problems);

    let mut actions = Vec::new();
    for (key, node) in spec.iter_mut() {
        match (key.as_str(), &mut node.value) {
            ("resource_monitor", Value::Map(monitor)) => resource_monitor(monitor, problems),
            ("metadata", Value::Text(_)) => metadata(node, problems),
            (list @ ("jobs" | "files" | "user_data"), Value::List(entries)) => {
                for entry in entries {
                    let Value::Map(entry) = &mut entry.value else { continue };
                    sweep(entry, syntax, problems);
                    if list == "jobs" {
                        job(entry, problems);
                        actions.extend(scheduling_action(entry, problems));
                    }
                }
            }
            _ => {}
        }
    }
    if let Some(first) = actions.first() {
        append(spec, Text::new("actions", first.span), actions);
    }
}

fn find<'a>(map: &'a Map, key: &str) -> Option<&'a (Text, Node)> {
    map.iter().find(|(name, _)| name.value == key)
}

fn take(map: &mut Map, key: &str) -> Option<(Text, Node)> {
    map.iter().position(|(name, _)| name.value == key).map(|index| map.remove(index))
}

/// The value of `key`, which is `empty` if the key was absent.
fn entry(map: &mut Map, key: Text, empty: Value) -> &mut Value {
    let span = key.span;
    let index = map.iter().position(|(name, _)| name.value == key.value).unwrap_or(map.len());
    if index == map.len() {
        map.push((key, Node::new(Value::Null, span)));
    }
    let value = &mut map[index].1.value;
    if matches!(value, Value::Null) {
        *value = empty;
    }
    value
}

fn append(map: &mut Map, key: Text, more: Vec<Node>) {
    // If it is no list, the reader refuses the spec.
    if let Value::List(items) = entry(map, key, Value::List(Vec::new())) {
        items.extend(more);
    }
}

fn text(text: impl Into<String>, span: Span) -> Node {
    Node::new(Value::Text(text.into()), span)
}

/// If both spellings are there, the reader reports the key as given twice.
fn rename(map: &mut Map, older: &str, today: &str, problems: &mut Problems) {
    for (key, _) in map.iter_mut().filter(|(key, _)| key.value == older) {
        warn(key.span, &format!("`{older}`"), &format!("write `{today}`"), problems);
        today.clone_into(&mut key.value);
    }
}

fn warn_of_no_effect(map: &Map, older: &str, advice: &str, problems: &mut Problems) {
    if let Some((key, _)) = find(map, older) {
        let problem =
            Problem::warning("older_spelling", key.span, format!("`{older}` no longer has an effect"));
        problems.add_once(older, problem.help(advice));
    }
}

fn job(job: &mut Map, problems: &mut Problems) {
    let lists = [
        ("blocked_by", "depends_on"),
        ("depends_on_job", "depends_on"),
        ("blocked_by_regexes", "depends_on_regexes"),
    ];
    for (older, today) in lists {
        for (key, node) in job.extract_if(.., |(key, _)| key.value == older).collect::<Map>() {
            warn(key.span, &format!("`{older}`"), &format!("write `{today}`"), problems);
            let items = match node.value {
                Value::Null => Vec::new(),
                Value::List(items) => items,
                _ => vec![node],
            };
            append(job, Text::new(today, key.span), items);
        }
    }
    rename(job, "slurm_scheduler", "scheduler", problems);
    warn_of_no_effect(job, "supports_termination", "remove it: every job gets the warning signal", problems);
    warn_of_no_effect(job, "key", "remove it", problems);
    take(job, "key");
}

/// A job's `schedule_compute_nodes`, as the action that does the same.
fn scheduling_action(job: &mut Map, problems: &mut Problems) -> Option<Node> {
    let (key, settings) = take(job, "schedule_compute_nodes")?;
    let span = key.span;
    warn(
        span,
        "`schedule_compute_nodes`",
        "write an `on_jobs_ready` action of type `schedule_nodes`",
        problems,
    );
    let mut action = match settings.value {
        Value::Map(action) => action,
        Value::Null | Value::Bool(false) => return None,
        Value::Bool(true) => Vec::new(),
        _ => return Some(settings),
    };
    for (key, _) in &mut action {
        match key.as_str() {
            "num_jobs" => key.value = "num_allocations".to_owned(),
            "scheduler_id" | "scheduler_name" | "slurm_scheduler" => key.value = "scheduler".to_owned(),
            _ => {}
        }
    }
    let scheduler = find(job, "scheduler").map(|(_, name)| name.value.clone());
    entry(&mut action, Text::new("scheduler", span), scheduler.unwrap_or_default());
    let fixed =
        [("trigger_type", "on_jobs_ready"), ("action_type", "schedule_nodes"), ("scheduler_type", "slurm")];
    for (key, value) in fixed {
        entry(&mut action, Text::new(key, span), Value::Text(value.to_owned()));
    }
    let name = find(job, "name")?.1.scalar_text()?;
    append(&mut action, Text::new("job_name_regexes", span), vec![text(pattern_of_name(name), span)]);
    Some(Node::new(Value::Map(action), span))
}

/// A pattern for all the names that a name with placeholders can give.
fn pattern_of_name(name: &str) -> String {
    let (mut pattern, mut copied) = ("^".to_owned(), 0);
    for placeholder in placeholders(name) {
        pattern += &(regex_syntax::escape(&name[copied..placeholder.range.start]) + ".*");
        copied = placeholder.range.end;
    }
    pattern + &regex_syntax::escape(&name[copied..]) + "$"
}

/// Moves Slurm's settings from the top level, or from `slurm_config`, into `execution_config`.
fn execution_config(spec: &mut Map, problems: &mut Problems) {
    let mut moved = Map::new();
    for older in ["use_srun", "limit_resources", "srun_termination_signal", "enable_cpu_bind"] {
        if let Some((key, node)) = take(spec, older) {
            let today = match (older, &node.value) {
                ("use_srun", Value::Bool(false)) => "mode: direct",
                ("use_srun", _) => "mode: auto",
                _ => older,
            };
            warn(
                key.span,
                &format!("a top-level `{older}`"),
                &format!("write `execution_config.{today}`"),
                problems,
            );
            moved.push((key, node));
        }
    }
    if let Some((_, Node { value: Value::Map(_), .. })) = find(spec, "slurm_config")
        && let Some((key, Node { value: Value::Map(settings), .. })) = take(spec, "slurm_config")
    {
        warn(
            key.span,
            "`slurm_config`",
            "write `execution_config`, with `mode` in place of `use_srun`",
            problems,
        );
        moved.extend(settings);
    }
    let Some(span) = moved.first().map(|(key, _)| key.span) else { return };
    for (key, node) in &mut moved {
        if let ("use_srun", Value::Bool(uses_srun)) = (key.as_str(), &node.value) {
            *node = text(if *uses_srun { "auto" } else { "direct" }, node.span);
            key.value = "mode".to_owned();
        }
    }
    if find(&moved, "mode").is_some_and(|(_, mode)| mode.scalar_text() == Some("direct")) {
        // These took effect only with srun.
        moved.retain(|(key, _)| !matches!(key.as_str(), "srun_termination_signal" | "enable_cpu_bind"));
    }
    if let Value::Map(config) = entry(spec, Text::new("execution_config", span), Value::Map(Map::new())) {
        config.extend(moved);
        // Specs with these spellings used srun unless they said otherwise.
        entry(config, Text::new("mode", span), Value::Text("auto".to_owned()));
    }
}

fn resource_monitor(monitor: &mut Map, problems: &mut Problems) {
    let flat: Map = ["enabled", "granularity"].iter().filter_map(|key| take(monitor, key)).collect();
    if let Some(span) = flat.first().map(|(key, _)| key.span) {
        let today = "write them under `resource_monitor.jobs`, which wins if both are given";
        warn(span, "`enabled` or `granularity` directly under `resource_monitor`", today, problems);
        entry(monitor, Text::new("jobs", span), Value::Map(flat));
    }
    drop_foreign_keys(monitor, problems);
    for granularity in monitor.iter_mut().filter_map(|(_, scope)| scope.value.get_mut("granularity")) {
        let (older, today) = match granularity.scalar_text() {
            Some("Summary") => ("`Summary`", "summary"),
            Some("TimeSeries") => ("`TimeSeries`", "time_series"),
            _ => continue,
        };
        warn(granularity.span, older, &format!("write `{today}`"), problems);
        *granularity = text(today, granularity.span);
    }
}

/// Other keys here, such as `metrics`, were once ignored. A misspelling of a real key is left for the reader.
fn drop_foreign_keys(monitor: &mut Map, problems: &mut Problems) {
    let known =
        || Monitor::section().fields.iter().chain(&JobSampling::section().fields).map(|field| field.name);
    monitor.retain(|(key, _)| {
        let is_known = problems.closest(key, known()).is_some();
        if !is_known {
            let message = format!("`resource_monitor` has no key `{}`, so it has no effect", key.value);
            problems.add(Problem::warning("unknown_key", key.span, message).help("remove it"));
        }
        is_known
    });
}

fn metadata(node: &mut Node, problems: &mut Problems) {
    warn(node.span, "`metadata` as a string", "write it as a map", problems);
    let parsed = json::parse(node.scalar_text().unwrap_or_default(), Syntax::Json);
    if let Ok(mut parsed @ Node { value: Value::Map(_), .. }) = parsed {
        parsed.relocate(node.span);
        *node = parsed;
    }
}

fn sweep(entry: &mut Map, syntax: Syntax, problems: &mut Problems) {
    for (key, node) in entry {
        match (key.as_str(), &mut node.value) {
            ("parameters", Value::Map(axes)) => {
                axes.iter_mut().for_each(|(_, node)| axis(node, syntax, problems))
            }
            ("use_parameters", Value::Map(names))
                if names.iter().all(|(_, node)| matches!(node.value, Value::Null)) =>
            {
                warn(node.span, "`use_parameters` in braces", "write a list, such as [i]", problems);
                node.value =
                    Value::List(names.drain(..).map(|(name, _)| text(name.value, name.span)).collect());
            }
            _ => {}
        }
    }
}

fn axis(node: &mut Node, syntax: Syntax, problems: &mut Problems) {
    let Value::Text(written) = &node.value else { return };
    if let Some(range) = values::dotted_range(written) {
        warn(node.span, "a range with `..`", &format!("write \"{range}\""), problems);
        node.value = Value::Text(range);
    } else if problems
        .check(memory::take_each(written.matches(',').count(), CELL_BYTES + NODE_BYTES))
        .is_some()
        && let Some(Ok(items)) = values::text_list(written)
    {
        // In KDL a string is the usual way to write a list.
        if syntax != Syntax::Kdl {
            warn(node.span, "a list inside a string", "write the list without the outer quotes", problems);
        }
        // What a variable makes of an item is known only later.
        if !written.contains('{') {
            node.value = Value::List(items.iter().map(|item| Node::new(item.to_tree(), node.span)).collect());
        }
    }
}
