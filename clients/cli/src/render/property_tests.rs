//! Property tests of the format parsers, on mutated formats.

use bstd_mutation::check_texts;
use bstd_protocol::{ElementInfo, LogSettings};

use super::format_spec::FormatSpec;
use super::{ElementFormat, LogEntry, LogFormat, LogLevel};

#[test]
fn a_specification_that_cuts_nothing_keeps_the_value() {
    check_texts(&["é^12.3s", " >8", "<<3", "04"], 3000, |text| {
        let Some(spec) = FormatSpec::parse(text) else { return };
        assert!(spec.apply("né").contains("né") || text.contains('.'));
    });
}

#[test]
fn an_element_format_gives_lines_or_is_refused() {
    let samples = ["%{state: >12} %{full-key} %{name!s:é^9.2}\n", "5% %{key}%{vars}%{ %{deps:.1}}"];
    let elements = [ElementInfo { name: "né.bst".into(), ..Default::default() }];
    check_texts(&samples, 3000, |text| match ElementFormat::parse(text, 8) {
        Ok(format) => assert!(format.render(&elements).as_str().ends_with('\n')),
        Err(_) => assert!(text.contains("%{") && text.contains(':')),
    });
}

#[test]
fn a_message_format_gives_lines_or_is_refused() {
    let samples =
        ["[%{elapsed}][%{key}][%{element}] %{action} %{message}", "é%%%{wallclock-us} %{elapsed-us}"];
    let entry =
        LogEntry { element: Some("né.bst"), key: Some("0123456789"), ..LogEntry::new(LogLevel::Info, "é") };
    check_texts(&samples, 3000, |text| {
        match LogFormat::new(LogSettings { message_format: text.into(), ..LogFormat::default().settings }) {
            Ok(format) => assert!(format.render(&entry).as_str().ends_with('\n')),
            Err(_) => assert!(text.contains('%')),
        }
    });
}
