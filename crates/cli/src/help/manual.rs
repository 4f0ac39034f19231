//! All help pages in one document.

use std::io;

use clap::Command;
use clap_mangen::Man;

use super::{documented, shared_options};

/// `docs/reference/cli.md`
pub fn markdown(root: Command) -> String {
    let options = shared_options(&root);
    let mut root = built(root);
    let block = |text: String| {
        let lines: Vec<_> = text.trim_end().lines().map(str::trim_end).collect();
        format!("```text\n{}\n```\n", lines.join("\n"))
    };
    let mut page = format!(
        "# Command reference\n\nThe help of every command, written by `weft man --markdown > docs/reference/cli.md`.\n\
         [The command line](command-line.md) explains what they share.\n\n{}\n{}",
        block(root.render_help().to_string()),
        block(options),
    );
    for (name, mut command) in leaves(&root) {
        page += &format!("\n## {name}\n\n{}", block(command.render_help().to_string()));
    }
    page
}

pub fn roff(root: Command) -> io::Result<String> {
    let overview = Man::new(root.clone());
    let mut page = Vec::new();
    overview.render_title(&mut page)?;
    overview.render_name_section(&mut page)?;
    overview.render_options_section(&mut page)?;
    let mut page = String::from_utf8_lossy(&page).into_owned();
    for (name, mut command) in leaves(&built(root)) {
        let help = command.render_help().to_string().replace('\\', "\\e").replace('-', "\\-");
        // `\&` keeps a line that starts with a dot or a quote from being a request.
        let lines: String = help.lines().map(|line| format!("\\&{line}\n")).collect();
        page += &format!(".SH \"{name}\"\n.nf\n{lines}.fi\n");
    }
    Ok(page)
}

fn built(root: Command) -> Command {
    let mut root = documented(root).term_width(100).disable_help_subcommand(true);
    root.build();
    root
}

/// The commands that do something themselves, with their full names.
fn leaves(parent: &Command) -> Vec<(String, Command)> {
    let mut found = Vec::new();
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        if !command.is_subcommand_required_set() {
            found.push((command.get_bin_name().unwrap_or_default().to_owned(), command.clone()));
        }
        found.extend(leaves(command));
    }
    found
}
