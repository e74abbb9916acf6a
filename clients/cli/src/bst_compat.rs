//! Option syntax that bst accepts and clap does not by default.

use std::ffi::OsString;

use clap::{Arg, Command};

/// Makes an option take the next word as its value, even if that starts with a dash.
pub fn allow_dashed_value(argument: Arg) -> Arg {
    let has_value = !argument.is_positional() && argument.get_action().takes_values();
    if has_value { argument.allow_hyphen_values(true) } else { argument }
}

/// Turns `--option=NAME VALUE` and `-oNAME VALUE` into three words.
pub fn split_attached_pairs(
    mut command: &Command,
    words: impl IntoIterator<Item = OsString>,
) -> Vec<OsString> {
    let mut words = words.into_iter();
    let mut detached = Vec::from_iter(words.next());
    while let Some(word) = words.next() {
        let text = word.to_str().unwrap_or_default();
        let (flag, attached) = split_option(text);
        let values = if text == "--" { usize::MAX } else { value_count(command, flag) };
        let following = values.saturating_sub(usize::from(attached.is_some()));
        command = command.find_subcommand(text).unwrap_or(command);
        match attached {
            Some(first) if values > 1 => detached.extend([flag, first].map(OsString::from)),
            _ => detached.push(word),
        }
        detached.extend(words.by_ref().take(following));
    }
    detached
}

fn split_option(word: &str) -> (&str, Option<&str>) {
    let parts = if word.starts_with("--") {
        word.split_once('=')
    } else {
        word.split_at_checked(2).filter(|(_, rest)| !rest.is_empty())
    };
    parts.map_or((word, None), |(flag, value)| (flag, Some(value)))
}

fn value_count(command: &Command, flag: &str) -> usize {
    let is_named = |option: &&Arg| {
        option.get_long().is_some_and(|long| flag == format!("--{long}"))
            || option.get_short().is_some_and(|short| flag == format!("-{short}"))
    };
    let option = command.get_arguments().find(is_named).filter(|it| it.get_action().takes_values());
    option.map_or(0, |it| it.get_num_args().map_or(1, |range| range.min_values()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_of_a_pair_is_detached() {
        let detached = |line: &str| {
            let words =
                split_attached_pairs(&crate::commands::Cli::grammar(), line.split(' ').map(OsString::from));
            words.join(" ".as_ref()).into_string().unwrap()
        };
        assert_eq!(
            detached("bstc -oa -ob --option=c d=e --builders=1 shell --mount=f g"),
            "bstc -o a -ob --option c d=e --builders=1 shell --mount f g"
        );
        for line in ["bstc -C -odd show -f -oa", "bstc shell a.bst -- ls --mount=a b", "bstc é -é"] {
            assert_eq!(detached(line), line);
        }
    }
}
