//! Finds the smallest text replacements that make a file parse to the wanted data.

use std::ops::Range;

use libyaml_safer::ScalarStyle;
use serde_json::{Map, Value};

use super::layout::{self, CollectionStyle, Lines, Member, SpannedValue, ValueKind};
use super::render;
use crate::emit::needs_escape;

/// A member that is to be written: an entry, or without a key an item.
type Addition<'a> = (Option<&'a str>, &'a Value);

/// `text`, which must parse, changed to mean the mapping `wanted`. The caller checks the result.
pub(super) fn rewrite(text: &str, wanted: &Value) -> Option<String> {
    let body = text.trim_start_matches('\u{feff}');
    let from_first_break = &body[Lines(body).end(0)..];
    let line_break = ["\r\n", "\r"].into_iter().find(|it| from_first_break.starts_with(it)).unwrap_or("\n");
    let mut splicer = Splicer { lines: Lines(body), line_break, splices: Vec::new() };
    match layout::read(body) {
        Some(root) if splicer.amend(&root, wanted, CollectionStyle::Block) => {}
        Some(root) => splicer.overwrite(&root, wanted, 0),
        None => splicer.start_document(wanted),
    }

    let mut result = text[..text.len() - body.len()].to_owned();
    let mut copied = 0;
    splicer.splices.sort_by_key(|(range, _)| (range.start, range.end));
    for (range, replacement) in &splicer.splices {
        result.extend([body.get(copied..range.start)?, replacement]);
        copied = range.end;
    }
    Some(result + &body[copied..])
}

struct Splicer<'a> {
    lines: Lines<'a>,
    line_break: &'static str,
    /// Byte ranges and their replacements. Insertions at one position keep their order.
    splices: Vec<(Range<usize>, String)>,
}

impl Splicer<'_> {
    fn replace(&mut self, range: Range<usize>, text: String) {
        self.splices.push((range, text));
    }

    fn insert(&mut self, at: usize, text: String) {
        self.replace(at..at, text);
    }

    fn delete(&mut self, range: Range<usize>) {
        self.replace(range, String::new());
    }

    fn new_line(&self, column: usize) -> String {
        format!("{}{:column$}", self.line_break, "")
    }

    fn start_document(&mut self, wanted: &Value) {
        let (text, line_break) = (self.lines.0, self.line_break);
        if render::has_members(wanted) {
            let block = render::block(wanted, line_break);
            let ends_line = text.is_empty() || text.ends_with(['\r', '\n']);
            self.insert(
                text.len(),
                if ends_line { block + line_break } else { format!("{line_break}{block}") },
            );
        }
    }

    /// Changes the parts of a value that differ. Returns false, having done nothing, if no part can stay.
    fn amend(&mut self, old: &SpannedValue, new: &Value, within: CollectionStyle) -> bool {
        match (&old.kind, new) {
            _ if old.equals(new) => true,
            (
                ValueKind::Scalar(_, style @ (ScalarStyle::Literal | ScalarStyle::Folded)),
                Value::String(text),
            ) => self.amend_block_scalar(old, *style, text),
            (ValueKind::Scalar(_, style), Value::String(text)) if !old.span.is_empty() => {
                self.replace(old.span.clone(), render::scalar(text, *style, within));
                true
            }
            (ValueKind::Sequence(form, members), Value::Array(items)) => {
                self.amend_list(*form, members, items)
            }
            (ValueKind::Mapping(form, members), Value::Object(entries)) => {
                self.amend_mapping(*form, members, entries)
            }
            _ => false,
        }
    }

    fn amend_block_scalar(&mut self, old: &SpannedValue, style: ScalarStyle, text: &str) -> bool {
        let header_end = self.lines.end(old.span.start);
        let header = self.lines.0[old.span.start..header_end].split('#').next().unwrap_or_default();
        let fits = header_end < old.span.end
            && !header.contains(|c: char| c.is_ascii_digit())
            && !text.is_empty()
            && !text.contains(|c| needs_escape(c) && (c != '\n' || style == ScalarStyle::Folded));
        if fits {
            let content = self.lines.skip_blanks(header_end);
            self.replace(
                content..old.span.end,
                text.replace('\n', &self.new_line(self.lines.column(content))),
            );
        }
        fits
    }

    fn amend_list(&mut self, form: CollectionStyle, members: &[Member], items: &[Value]) -> bool {
        if members.is_empty() || items.is_empty() {
            return false;
        }
        let same = |(member, item): &(&Member, &Value)| member.value.equals(item);
        let paired = members.len().min(items.len());
        let same_start = members.iter().zip(items).take_while(same).count();
        let same_end = members.iter().rev().zip(items.iter().rev()).take_while(same).count();
        let same_end = same_end.min(paired - same_start);
        let middle = paired - same_end;

        members.iter().zip(items).take(middle).for_each(|(member, item)| self.update(form, member, item));
        let additions: Vec<_> =
            items[middle..items.len() - same_end].iter().map(|item| (None, item)).collect();
        match middle.checked_sub(1) {
            Some(previous) => self.add_after(form, &members[previous], &additions),
            None => self.add_before(form, &members[0], &additions),
        }
        self.remove(form, members, |index| (middle..members.len() - same_end).contains(&index));
        true
    }

    fn amend_mapping(
        &mut self,
        form: CollectionStyle,
        members: &[Member],
        entries: &Map<String, Value>,
    ) -> bool {
        let wanted = |member: &Member| entries.get(member.key.as_ref()?);
        let Some(last_kept) = members.iter().rfind(|member| wanted(member).is_some()) else { return false };
        let additions: Vec<_> = entries
            .iter()
            .map(|(key, value)| (Some(key.as_str()), value))
            .filter(|(key, _)| members.iter().all(|member| member.key.as_deref() != *key))
            .collect();
        if form == CollectionStyle::Pair && !additions.is_empty() {
            return false;
        }
        for member in members {
            wanted(member).inspect(|value| self.update(form, member, value));
        }
        self.add_after(form, last_kept, &additions);
        self.remove(form, members, |index| wanted(&members[index]).is_none());
        true
    }

    /// Gives a member of a collection in `form` its new value.
    fn update(&mut self, form: CollectionStyle, member: &Member, new: &Value) {
        let old = &member.value;
        if self.amend(old, new, form) {
            return;
        }
        match member.after_indicator {
            Some(indicator) if form == CollectionStyle::Block => self.update_in_block(member, indicator, new),
            Some(indicator) => {
                let keeps_gap = self.lines.next_token(indicator) > indicator + 1;
                let start = if keeps_gap { old.span.start } else { indicator };
                self.replace(start..old.span.end, format!(" {}", render::flow(new)));
            }
            None => {
                let text = self.member_text(form, member, (member.key.as_deref(), new));
                self.replace(member.span.clone(), text);
            }
        }
    }

    fn update_in_block(&mut self, member: &Member, indicator: usize, new: &Value) {
        let (lines, old) = (self.lines, &member.value);
        let column = lines.column(member.span.start);
        let gap_is_blank = lines.is_blank(indicator..old.span.start);
        let is_item = member.key.is_none();
        let inner = if new.is_array() && !is_item { column } else { column + 2 };
        if !gap_is_blank {
            // A comment stands between the two, so the value has a line of its own.
            self.overwrite(old, new, if becomes_block(old, new) { inner } else { column + 2 });
        } else if is_item || !becomes_block(old, new) {
            self.replace(indicator..old.span.end, format!(" {}", self.value_text(old, new, inner)));
        } else {
            let text = self.new_line(inner) + &self.value_text(old, new, inner);
            self.delete(indicator..old.span.end);
            self.insert(lines.end(old.span.end), text);
        }
    }

    /// Replaces a value that opens its line by one that starts at `least_column` or after it.
    fn overwrite(&mut self, old: &SpannedValue, new: &Value, least_column: usize) {
        let column = self.lines.column(old.span.start);
        let padding = " ".repeat(least_column.saturating_sub(column));
        self.replace(old.span.clone(), padding + &self.value_text(old, new, column.max(least_column)));
    }

    /// What takes the place of `old` outside any flow collection.
    fn value_text(&self, old: &SpannedValue, new: &Value, column: usize) -> String {
        match new {
            Value::String(text) => render::scalar(text, ScalarStyle::Plain, CollectionStyle::Block),
            _ if becomes_block(old, new) => render::block(new, &self.new_line(column)),
            _ => render::flow(new),
        }
    }

    fn member_text(&self, form: CollectionStyle, neighbour: &Member, (key, value): Addition) -> String {
        match form {
            CollectionStyle::Block => render::block_member(key, value, &self.separator(form, neighbour)),
            CollectionStyle::Flow | CollectionStyle::Pair => render::flow_member(key, value),
        }
    }

    fn separator(&self, form: CollectionStyle, neighbour: &Member) -> String {
        let new_line = self.new_line(self.lines.column(neighbour.span.start));
        match form {
            CollectionStyle::Block => new_line,
            _ if self.lines.opens_line(neighbour.span.start) => format!(",{new_line}"),
            _ => ", ".to_owned(),
        }
    }

    fn add_after(&mut self, form: CollectionStyle, member: &Member, additions: &[Addition]) {
        let at =
            if form == CollectionStyle::Block { self.lines.end(member.span.end) } else { member.span.end };
        for addition in additions {
            self.insert(at, self.separator(form, member) + &self.member_text(form, member, *addition));
        }
    }

    fn add_before(&mut self, form: CollectionStyle, member: &Member, additions: &[Addition]) {
        for addition in additions {
            let text = self.member_text(form, member, *addition) + &self.separator(form, member);
            self.insert(member.span.start, text);
        }
    }

    /// Removes the members that `goes` selects. At least one must stay.
    fn remove(&mut self, form: CollectionStyle, members: &[Member], goes: impl Fn(usize) -> bool) {
        let first_kept = (0..members.len()).find(|index| !goes(*index)).unwrap_or_default();
        for (index, member) in members.iter().enumerate().filter(|(index, _)| goes(*index)) {
            let leads = index < first_kept;
            let gap = if leads {
                member.span.end..members[index + 1].span.start
            } else {
                members[index - 1].span.end..member.span.start
            };
            let has_comment = self.lines.0[gap.clone()].contains('#');
            match form {
                // The next member moves up, which also works on the line of a dash.
                CollectionStyle::Block if leads => {
                    self.delete(member.span.start..self.lines.skip_blanks(member.span.end))
                }
                CollectionStyle::Block => self.remove_lines(member),
                _ => {
                    let comma = self.lines.next_token(gap.start);
                    self.delete(member.span.clone());
                    self.delete(if has_comment { comma..comma + 1 } else { gap });
                }
            }
        }
    }

    /// Removes the lines of a block member. A comment on its last line stays.
    fn remove_lines(&mut self, member: &Member) {
        let (lines, Range { start, end }) = (self.lines, member.span.clone());
        if lines.is_blank(end..lines.end(end)) {
            let before = &lines.0[..lines.start(start)];
            let before = before.strip_suffix('\n').unwrap_or(before);
            self.delete(before.strip_suffix('\r').unwrap_or(before).len()..lines.end(end));
        } else {
            self.delete(start..lines.skip_blanks(end));
        }
    }
}

/// Whether `new` is written in block style. Flow style is kept, except for `[]` and `{}`, which have no block
/// form.
fn becomes_block(old: &SpannedValue, new: &Value) -> bool {
    let chose_flow = matches!(
        &old.kind,
        ValueKind::Sequence(CollectionStyle::Flow, members) | ValueKind::Mapping(CollectionStyle::Flow, members) if !members.is_empty()
    );
    render::has_members(new) && !chose_flow
}
