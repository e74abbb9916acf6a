//! Shell completion: the candidates for the last word of a command line.
//!
//! The scripts in this folder run `bstc completions SHELL --line LINE`, which calls [`complete`]:
//!
//! - `words` splits the line as a shell would.
//! - [`CommandLine`] follows all but the last word through clap's grammar, to find what may come next.
//! - Commands, options and fixed values come from the grammar. Names of elements and artifacts come from the
//!   daemon. Files and folders are left to the shell.
//!
//! Completion reports no errors, and waits for the daemon no longer than [`DAEMON_TIMEOUT`].

mod words;

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use bstd_protocol::{Names, NamesParams};
use clap::builder::StyledStr;
use clap::{Arg, Command, ValueHint};

use crate::options::GlobalOptions;

/// How long a key press may wait for the daemon.
const DAEMON_TIMEOUT: Duration = Duration::from_secs(3);

/// Parses a whole command line, and gives its global options.
pub type ParseOptions = fn(Vec<String>) -> Option<GlobalOptions>;

/// What the word at the cursor can be completed to.
enum Candidates {
    /// Words, each with its description.
    Words(Vec<(String, String)>),
    Files,
    Folders,
}

/// The output for a completion script. The first line has `words`, `files` or `folders`, and the word at the
/// cursor. Then comes a line for each candidate and its description. Tabs separate the fields.
pub fn complete(line: &str, mut grammar: Command, parse_options: ParseOptions) -> String {
    let mut words = words::split(line);
    let word = words.pop().unwrap_or_default();

    grammar.build();
    let mut command_line = CommandLine::new(&grammar, parse_options);
    words.iter().skip(1).for_each(|word| command_line.consume(word));
    let (kind, candidates) = match command_line.candidates(&word) {
        Candidates::Words(candidates) => ("words", candidates),
        Candidates::Files => ("files", Vec::new()),
        Candidates::Folders => ("folders", Vec::new()),
    };
    let fitting = candidates.iter().filter(|(it, _)| it.starts_with(&word) && !it.contains(char::is_control));
    let lines: String = fitting.map(|(candidate, about)| format!("{candidate}\t{about}\n")).collect();
    format!("{kind}\t{}\n{lines}", word.replace(char::is_control, ""))
}

/// The state of parsing the words before the cursor.
struct CommandLine<'a> {
    parse_options: ParseOptions,
    root: &'a Command,
    command: &'a Command,
    /// The names of the commands that were entered.
    path: Vec<&'a str>,
    /// The words before the first command.
    global_options: Vec<String>,
    /// An option, and how many values it still takes.
    open_option: Option<(&'a Arg, usize)>,
    positionals: Vec<String>,
    after_separator: bool,
}

impl<'a> CommandLine<'a> {
    fn new(root: &'a Command, parse_options: ParseOptions) -> Self {
        Self {
            parse_options,
            root,
            command: root,
            path: Vec::new(),
            global_options: Vec::new(),
            open_option: None,
            positionals: Vec::new(),
            after_separator: false,
        }
    }

    fn consume(&mut self, word: &str) {
        if let Some((option, count)) = self.open_option.take() {
            self.open_option = (count > 1).then(|| (option, count - 1));
        } else if word == "--" {
            self.after_separator = true;
        } else if self.is_option(word) {
            self.open_option = self.option_in(word).and_then(|(option, attached)| {
                let count = option.get_num_args()?.min_values().saturating_sub(attached.is_some().into());
                (count > 0).then_some((option, count))
            });
        } else if let Some(command) = self.command.find_subcommand(word) {
            self.command = command;
            self.path.push(command.get_name());
        } else {
            self.positionals.push(word.into());
        }
        if self.path.is_empty() {
            self.global_options.push(words::expand(word));
        }
    }

    fn is_option(&self, word: &str) -> bool {
        word.starts_with('-') && !self.after_separator
    }

    /// The option in the word that takes values, and the value that is attached to it.
    fn option_in<'w>(&self, word: &'w str) -> Option<(&'a Arg, Option<&'w str>)> {
        let options = || self.command.get_arguments().filter(|it| it.get_action().takes_values());
        if let Some(long) = word.strip_prefix("--") {
            let (name, value) =
                long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value)));
            return Some((options().find(|it| it.get_long() == Some(name))?, value));
        }
        word.char_indices().find_map(|(at, letter)| {
            let option = options().find(|it| it.get_short() == Some(letter))?;
            Some((option, Some(&word[at + letter.len_utf8()..]).filter(|value| !value.is_empty())))
        })
    }

    fn candidates(&self, word: &str) -> Candidates {
        if let Some((option, _)) = self.open_option {
            return self.values(option, word);
        }
        if self.is_option(word) {
            let Some((option, Some(value))) = self.option_in(word) else { return options(self.command) };
            let flag = &word[..word.len() - value.len()];
            return match self.values(option, value) {
                Candidates::Words(values) => Candidates::Words(
                    values.into_iter().map(|(it, about)| (format!("{flag}{it}"), about)).collect(),
                ),
                paths => paths,
            };
        }
        if self.path == ["help"] {
            let topic =
                self.positionals.iter().try_fold(self.root, |parent, name| parent.find_subcommand(name));
            return topic.map_or(Candidates::Words(Vec::new()), commands);
        }
        let takes_the_rest = |it: &Arg| it.get_num_args().is_some_and(|count| count.max_values() > 1);
        let positional = match self.command.get_positionals().find(|it| it.is_last_set()) {
            Some(last) if self.after_separator => Some(last),
            _ => (self.command.get_positionals().enumerate()).find_map(|(index, it)| {
                (index == self.positionals.len() || takes_the_rest(it)).then_some(it)
            }),
        };
        positional.map_or_else(|| commands(self.command), |it| self.values(it, word))
    }

    /// The candidates for an argument's value. They are chosen by its name, which all commands use
    /// consistently.
    fn values(&self, argument: &Arg, word: &str) -> Candidates {
        let is_folder = argument
            .get_value_names()
            .into_iter()
            .flatten()
            .any(|name| name.as_str() == "FOLDER" || name.as_str().ends_with("DIRECTORY"));
        match argument.get_id().as_str() {
            "artifacts" | "before" | "after" => self.names(word, true),
            "target" => self.names(word, self.path.first() == Some(&"artifact")),
            "element" | "elements" | "except" | "within" | "from" | "to" => self.names(word, false),
            "mount" => Candidates::Files,
            _ if is_folder => Candidates::Folders,
            _ if argument.get_value_hint() == ValueHint::AnyPath => Candidates::Files,
            _ => {
                let choices = argument.get_possible_values();
                Candidates::Words(
                    choices.iter().map(|it| (it.get_name().into(), summary(it.get_help()))).collect(),
                )
            }
        }
    }

    /// Asks the daemon for the names of elements, and optionally artifacts. Empty on any failure or a
    /// timeout.
    fn names(&self, prefix: &str, artifacts: bool) -> Candidates {
        let line = [&["bstc".into()], &self.global_options[..], &["help".into()]].concat();
        let (prefix, (sender, answer)) = (prefix.to_owned(), mpsc::channel());
        let parse_options = self.parse_options;
        let ask = move || {
            let options = parse_options(line)?;
            let params = NamesParams { invocation: options.invocation().ok()?, prefix, artifacts };
            sender.send(options.connect().ok()?.call::<Names>(&params, &[], |_| Ok(())).ok()?.names).ok()
        };
        let names =
            thread::Builder::new().spawn(ask).ok().and_then(|_| answer.recv_timeout(DAEMON_TIMEOUT).ok());
        Candidates::Words(names.into_iter().flatten().map(|name| (name, String::new())).collect())
    }
}

fn commands(parent: &Command) -> Candidates {
    let shown = parent.get_subcommands().filter(|it| !it.is_hide_set());
    Candidates::Words(shown.map(|it| (it.get_name().into(), summary(it.get_about()))).collect())
}

fn options(command: &Command) -> Candidates {
    let flags = command.get_arguments().filter(|it| !it.is_hide_set()).flat_map(|option| {
        let long = option.get_long().map(|name| format!("--{name}"));
        let short = option.get_short().map(|letter| format!("-{letter}"));
        long.into_iter().chain(short).map(|flag| (flag, summary(option.get_help())))
    });
    Candidates::Words(flags.collect())
}

fn summary(help: Option<&StyledStr>) -> String {
    help.and_then(|help| help.to_string().lines().next().map(String::from)).unwrap_or_default()
}
