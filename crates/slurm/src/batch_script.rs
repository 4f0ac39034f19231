//! The batch script of an allocation: a scheduler's fields as `#SBATCH` lines, and the command to run.

use std::collections::BTreeMap;

use serde_json::Value;
use weft_model::{settings::SchedulerConfig, units};

const MEMORY_OPTIONS: [&str; 3] = ["mem", "mem-per-cpu", "mem-per-gpu"];
const CPU_OPTIONS: [&str; 8] = [
    "ntasks",
    "ntasks-per-node",
    "ntasks-per-gpu",
    "cpus-per-task",
    "cpus-per-gpu",
    "mincpus",
    "exclusive",
    "oversubscribe",
];
const GPU_OPTIONS: [&str; 4] = ["gres", "gpus", "gpus-per-node", "gpus-per-task"];
const SHORT_OPTIONS: [(&str, &str); 11] = [
    ("-A", "account"),
    ("-c", "cpus-per-task"),
    ("-C", "constraint"),
    ("-d", "dependency"),
    ("-G", "gpus"),
    ("-n", "ntasks"),
    ("-N", "nodes"),
    ("-p", "partition"),
    ("-q", "qos"),
    ("-s", "oversubscribe"),
    ("-t", "time"),
];

/// Why no script can be written. The text is for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ScriptError(String);

type Result<T> = std::result::Result<T, ScriptError>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BatchScript {
    /// By long name. A flag has no value.
    options: BTreeMap<String, Option<String>>,
    /// The words of `extra`, which come last and so win.
    extra: Vec<String>,
    /// The flags that `slurm_defaults` turns off.
    declined: Vec<String>,
}

impl BatchScript {
    pub fn new(scheduler: &SchedulerConfig, defaults: &BTreeMap<String, Value>) -> Result<Self> {
        let mut script = Self::default();
        let extra = scheduler.extra.as_deref().unwrap_or_default();
        script.extra =
            shlex::split(extra).filter(|_| !extra.contains(char::is_control)).ok_or_else(|| {
                ScriptError(format!(
                    "extra has an open quote or a line break: {extra:?}; write it on one line"
                ))
            })?;
        script.set_fields(scheduler)?;
        script.set_defaults(defaults)?;
        let memory: Vec<_> = MEMORY_OPTIONS.into_iter().filter(|name| script.has(name)).collect();
        if let [one, other, ..] = memory[..] {
            return Err(ScriptError(format!("--{one} and --{other} exclude each other; keep one of them")));
        }
        script.text("")?;
        Ok(script)
    }

    fn set_fields(&mut self, scheduler: &SchedulerConfig) -> Result<()> {
        let walltime =
            units::parse_walltime(&scheduler.walltime).map_err(|error| ScriptError(error.to_string()))?;
        if walltime == 0 || scheduler.nodes == 0 || scheduler.ntasks_per_node == Some(0) {
            return Err(ScriptError("walltime, nodes and ntasks_per_node must each be above 0".to_owned()));
        }
        let size = |text: &Option<String>| {
            let bytes = text.as_deref().map(units::parse_slurm_memory).transpose();
            let bytes = bytes.map_err(|error| ScriptError(error.to_string()))?;
            Ok(bytes.map(|bytes| format!("{}M", bytes.div_ceil(1 << 20))))
        };
        let fields = [
            ("account", Some(scheduler.account.clone())),
            ("time", Some(units::format_walltime(walltime))),
            ("nodes", Some(scheduler.nodes.to_string())),
            ("partition", scheduler.partition.clone()),
            ("qos", scheduler.qos.clone()),
            ("gres", scheduler.gres.clone()),
            ("mem", size(&scheduler.mem)?),
            ("tmp", size(&scheduler.tmp)?),
            ("ntasks-per-node", scheduler.ntasks_per_node.map(|count| count.to_string())),
        ];
        for (name, value) in fields {
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                self.set(name, value);
            }
        }
        Ok(())
    }

    fn set_defaults(&mut self, defaults: &BTreeMap<String, Value>) -> Result<()> {
        let has_own_memory = self.has_any(&MEMORY_OPTIONS);
        for (key, value) in defaults {
            let name = key.trim_start_matches('-').replace('_', "-");
            if name.is_empty() || !name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '-')
            {
                return Err(ScriptError(format!(
                    "{key:?} in slurm_defaults is not the name of an sbatch option"
                )));
            }
            if self.options.contains_key(&name) || (has_own_memory && MEMORY_OPTIONS.contains(&name.as_str()))
            {
                continue;
            }
            match value {
                Value::Null | Value::Bool(false) => self.declined.push(name),
                Value::Bool(true) => self.set_flag(&name),
                Value::String(text) => self.set(&name, text),
                Value::Number(number) => self.set(&name, number.to_string()),
                _ => {
                    return Err(ScriptError(format!(
                        "{key} in slurm_defaults must be text, a number or true"
                    )));
                }
            }
        }
        Ok(())
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.options.insert(name.to_owned(), Some(value.into()));
    }

    pub fn set_flag(&mut self, name: &str) {
        self.options.insert(name.to_owned(), None);
    }

    /// Adds to what the user has given for an option, where replacing it would drop their wish.
    pub fn append(&mut self, name: &str, separator: char, value: &str) {
        let whole = self.value(name).map_or(value.to_owned(), |given| format!("{given}{separator}{value}"));
        if self.in_extra(name).is_some() {
            self.extra.push(format!("--{name}={whole}"));
        } else {
            self.set(name, whole);
        }
    }

    /// Sends the script's output to `STEM_slJOB.o` and `.e`, unless the user has named other files.
    pub fn log_to(&mut self, stem: &str) -> Result<()> {
        if stem.contains('\\') {
            return Err(ScriptError(format!(
                "Slurm cannot write to a path with a backslash: {stem}; rename the folder"
            )));
        }
        for (name, extension) in [("output", "o"), ("error", "e")] {
            let pattern = format!("{}_sl%j.{extension}", stem.replace('%', "%%"));
            self.options.entry(name.to_owned()).or_insert(Some(pattern));
        }
        // A requeued job keeps its id, and so its files.
        self.set("open-mode", "append");
        Ok(())
    }

    /// The option's value as sbatch will see it.
    pub fn value(&self, name: &str) -> Option<&str> {
        self.in_extra(name).or_else(|| self.options.get(name)?.as_deref())
    }

    fn in_extra(&self, name: &str) -> Option<&str> {
        let short = SHORT_OPTIONS.iter().find(|(_, long)| *long == name).map(|(short, _)| *short);
        self.extra.iter().enumerate().rev().find_map(|(position, word)| {
            let long = word.strip_prefix("--").and_then(|word| word.strip_prefix(name));
            let attached = match long {
                Some("") => "",
                Some(rest) => rest.strip_prefix('=')?,
                None => word.strip_prefix(short?)?,
            };
            let following = self.extra.get(position + 1).filter(|word| !word.starts_with('-'));
            Some(following.filter(|_| attached.is_empty()).map_or(attached, String::as_str))
        })
    }

    fn has(&self, name: &str) -> bool {
        self.options.contains_key(name) || self.in_extra(name).is_some()
    }

    fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.has(name))
    }

    /// Asks for whole nodes unless the script names a part of one, since Slurm would grant a single CPU.
    /// Returns whether the CPUs are settled. If they are not, the caller should set `mincpus`.
    pub fn claim_whole_nodes(&mut self) -> bool {
        let names_a_part = self.has_any(&MEMORY_OPTIONS) || self.has_any(&GPU_OPTIONS);
        if !self.has_any(&CPU_OPTIONS)
            && !names_a_part
            && !self.declined.iter().any(|name| name == "exclusive")
        {
            self.set_flag("exclusive");
        }
        // `--exclusive` grants all CPUs, but only the memory that is asked for.
        if self.has("exclusive")
            && self.value("exclusive").is_none_or(str::is_empty)
            && !self.has_any(&MEMORY_OPTIONS)
        {
            self.set("mem", "0");
        }
        self.has_any(&CPU_OPTIONS)
    }

    /// Whether sbatch would let this variable override a line of the script, or change what it submits.
    pub(crate) fn is_overridden_by(&self, variable: &str) -> bool {
        let Some(suffix) = variable.strip_prefix("SBATCH_") else { return false };
        match suffix {
            "WAIT" | "ARRAY_INX" | "TIMELIMIT" => true,
            _ if suffix.starts_with("MEM_PER_") => self.has_any(&MEMORY_OPTIONS),
            _ => self.has(&suffix.to_lowercase().replace('_', "-")),
        }
    }

    /// The same as a list, for a dispatcher whose variables are not known here.
    pub(crate) fn overriding_variables(&self) -> Vec<String> {
        let in_extra = self.extra.iter().filter_map(|word| word.strip_prefix("--")?.split('=').next());
        (self.options.keys().map(String::as_str).chain(in_extra))
            .chain(SHORT_OPTIONS.map(|(_, long)| long))
            .chain(["wait", "array-inx", "timelimit", "mem-per-cpu", "mem-per-gpu", "mem-per-node"])
            .map(|option| format!("SBATCH_{}", option.to_uppercase().replace('-', "_")))
            .filter(|variable| self.is_overridden_by(variable))
            .collect()
    }

    /// The whole script, which runs `body` with bash.
    pub fn text(&self, body: &str) -> Result<String> {
        let mut text = "#!/bin/bash\n".to_owned();
        for (name, value) in &self.options {
            let value = value.as_deref().map(quote).transpose()?;
            text +=
                &format!("#SBATCH --{name}{}\n", value.map(|value| format!("={value}")).unwrap_or_default());
        }
        if !self.extra.is_empty() {
            let words: Vec<String> = self.extra.iter().map(|word| quote(word)).collect::<Result<_>>()?;
            text += &format!("#SBATCH {}\n", words.join(" "));
        }
        Ok(format!("{text}\n{body}\n"))
    }
}

/// Quotes for an `#SBATCH` line, which sbatch reads by rules of its own and no shell ever sees.
fn quote(value: &str) -> Result<String> {
    if value.contains(char::is_control) {
        return Err(ScriptError(format!(
            "{value:?} has a line break or control character, which sbatch cannot take"
        )));
    }
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_./:,=%@+".contains(letter);
    if !value.is_empty() && value.chars().all(is_plain) {
        return Ok(value.to_owned());
    }
    Ok(format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn script(mut fields: Value, defaults: Value) -> Result<BatchScript> {
        for (key, value) in
            [("name", json!("s")), ("account", json!("a")), ("nodes", json!(1)), ("walltime", json!("90"))]
        {
            fields.as_object_mut().unwrap().entry(key).or_insert(value);
        }
        BatchScript::new(&serde_json::from_value(fields).unwrap(), &serde_json::from_value(defaults).unwrap())
    }

    #[test]
    fn options_are_sorted_and_quoted_and_extra_comes_last() {
        let fields =
            json!({"qos": "high", "mem": "1.5g", "ntasks_per_node": 2, "extra": "--comment 'a #1' -C ib"});
        let defaults = json!({"qos": "low", "mem_per_cpu": 9, "mail_user": "x \"y\"", "contiguous": true, "hold": false});
        let mut script = script(fields, defaults).unwrap();
        script.append("comment", ' ', "tag");
        script.log_to("/100%/out").unwrap();
        let expected = r##"#!/bin/bash
#SBATCH --account=a
#SBATCH --contiguous
#SBATCH --error=/100%%/out_sl%j.e
#SBATCH --mail-user="x \"y\""
#SBATCH --mem=1536M
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --open-mode=append
#SBATCH --output=/100%%/out_sl%j.o
#SBATCH --qos=high
#SBATCH --time=01:30:00
#SBATCH --comment "a #1" -C ib "--comment=a #1 tag"

true
"##;
        assert_eq!(script.text("true").unwrap(), expected);
        assert!(
            ["SBATCH_QOS", "SBATCH_CONSTRAINT", "SBATCH_MEM_PER_CPU"]
                .map(|name| script.is_overridden_by(name))
                == [true; 3]
        );
        assert!(!script.is_overridden_by("SBATCH_PARTITION"));
    }

    #[test]
    fn a_script_that_names_no_part_of_a_node_gets_all_of_it() {
        let claim = |fields, defaults| {
            let mut script = script(fields, defaults).unwrap();
            (script.claim_whole_nodes(), script.has("exclusive"), script.value("mem") == Some("0"))
        };
        assert_eq!(claim(json!({}), json!({})), (true, true, true));
        assert_eq!(claim(json!({"extra": "-c4"}), json!({})), (true, false, false));
        assert_eq!(claim(json!({"gres": "gpu:1"}), json!({})), (false, false, false));
        assert_eq!(claim(json!({}), json!({"exclusive": false})), (false, false, false));
    }

    #[test]
    fn what_sbatch_would_misread_is_refused() {
        let refusal = |fields, defaults| script(fields, defaults).unwrap_err().to_string();
        assert!(refusal(json!({"qos": "a\nrm x"}), json!({})).contains("line break"));
        assert!(refusal(json!({"extra": "--qos=a\nrm x"}), json!({})).contains("one line"));
        assert!(
            refusal(json!({"mem": "1g", "extra": "--mem-per-cpu=1g"}), json!({}))
                .contains("exclude each other")
        );
        assert!(refusal(json!({}), json!({"a b": 1})).contains("not the name"));
    }
}
