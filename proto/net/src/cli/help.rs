//! Help that lists a program's commands by what they are for.

use clap::Command;

/// A heading, and the names of the commands under it.
pub type CommandGroup = (&'static str, &'static [&'static str]);

/// The same program, whose help has these groups. Commands that they leave out come last.
pub(super) fn grouped(program: Command, groups: &[CommandGroup]) -> Command {
    if groups.is_empty() {
        return program;
    }
    let style = *program.get_styles().get_header();
    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    // clap has one heading for all commands, so it lays out each group as a program of its own.
    let mut add = |heading: &str, group: Command| {
        let lines = group.help_template("{subcommands}").render_help();
        template += &format!("\n{style}{heading}:{style:#}\n{}", lines.ansi());
    };
    for (heading, names) in groups {
        let commands = names.iter().filter_map(|it| program.find_subcommand(it));
        let commands = (commands.zip(0..)).map(|(it, place)| it.clone().display_order(place));
        let group = Command::new("").subcommands(commands);
        add(heading, group.disable_help_subcommand(true));
    }
    let is_left = |it: &&Command| {
        groups
            .iter()
            .all(|(_, names)| !names.contains(&it.get_name()))
    };
    let rest = program.get_subcommands().filter(is_left).cloned();
    add("Help", Command::new("").subcommands(rest));
    program.help_template(format!(
        "{template}\n{style}Options:{style:#}\n{{options}}{{after-help}}"
    ))
}
