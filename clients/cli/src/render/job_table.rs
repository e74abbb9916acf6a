//! The content of the live display: the queues' counts, and a line for each running job.

use std::time::Instant;

use bstd_protocol::{Event, JobId, JobState, Level, QueueProgress};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::palette::{BLUE, CONTENT, DETAIL, PLAIN, RED};
use super::{OutputMode, Text, size};

/// With less room than this, what a job is doing is left out.
const MIN_ACTIVITY_WIDTH: usize = 8;
/// With less room than this for a name, the job's action is left out.
const MIN_NAME_WIDTH: usize = 12;
/// Names are shortened to make room for a transfer's figures only if they keep this much.
const PREFERRED_NAME_WIDTH: usize = 24;
const TRANSFER_WIDTH: usize = "  999.9 MiB of 999.9 MiB, 999.9 KiB/s".len();

/// The queues and running jobs of a call, kept up to date from its events.
pub struct JobTable {
    queues: Vec<QueueProgress>,
    /// The oldest first.
    jobs: Vec<Job>,
}

struct Job {
    id: JobId,
    start: Instant,
    activity: String,
}

impl JobTable {
    pub const fn new() -> Self {
        Self { queues: Vec::new(), jobs: Vec::new() }
    }

    pub fn is_active(&self) -> bool {
        !self.queues.is_empty()
    }

    pub fn update(&mut self, event: &Event, now: Instant) {
        match event {
            Event::Queues { queues } => self.queues.clone_from(queues),
            Event::Job(update) if update.state == JobState::Started => {
                self.jobs.push(Job { id: update.job.clone(), start: now, activity: String::new() });
            }
            Event::Job(update) => self.jobs.retain(|job| job.id != update.job),
            Event::Message(message) if message.level == Level::Start => {
                message.job.iter().for_each(|job| self.set_activity(job, one_line(&message.text)));
            }
            Event::Progress { job, done_bytes, total_bytes, bytes_per_second } => {
                let total =
                    if *total_bytes > 0 { format!(" of {}", size(*total_bytes)) } else { String::new() };
                self.set_activity(
                    job,
                    format!("{}{total}, {}/s", size(*done_bytes), size(*bytes_per_second)),
                );
            }
            _ => {}
        }
    }

    fn set_activity(&mut self, id: &JobId, activity: String) {
        if let Some(job) = self.jobs.iter_mut().find(|job| job.id == *id) {
            job.activity = activity;
        }
    }

    /// Lays the table out in at most `height` lines, none wider than `width`.
    pub fn layout(&self, width: usize, height: usize, now: Instant) -> Vec<Text> {
        let mut lines = self.counts(width);
        let room = height.saturating_sub(lines.len());
        let shown =
            &self.jobs[..if self.jobs.len() > room { room.saturating_sub(1) } else { self.jobs.len() }];
        let widest =
            |cell: &dyn Fn(&Job) -> String| shown.iter().map(|job| cell(job).width()).max().unwrap_or(0);
        let clock_width = widest(&|job| job.clock(now));
        let left = width.saturating_sub(clock_width + 1);
        let action_width = Some(widest(&|job| one_line(&job.id.action)) + 1)
            .filter(|action| left >= action + MIN_NAME_WIDTH)
            .unwrap_or(0);
        let left = left - action_width;
        let for_names =
            left.checked_sub(TRANSFER_WIDTH).filter(|&it| it >= PREFERRED_NAME_WIDTH).unwrap_or(left);
        let name_width = widest(&|job| one_line(&job.id.element)).min(for_names);
        let activity_width = (left - name_width).saturating_sub(2);
        for job in shown {
            let mut line = Text::default();
            line.styled(CONTENT, truncate_end(&format!("{:>clock_width$} ", job.clock(now)), width));
            if action_width > 0 {
                line.styled(BLUE, format!("{:<action_width$}", one_line(&job.id.action)));
            }
            let name = truncate_start(&one_line(&job.id.element), name_width);
            line.plain(&name);
            if activity_width >= MIN_ACTIVITY_WIDTH && !job.activity.is_empty() {
                line.plain(" ".repeat(name_width.saturating_sub(name.width()) + 2));
                line.styled(DETAIL, truncate_end(&job.activity, activity_width));
            }
            lines.push(line);
        }
        if shown.len() < self.jobs.len() {
            lines.push(truncate_end(&format!("and {} more", self.jobs.len() - shown.len()), width).into());
        }
        lines.truncate(height);
        lines
    }

    /// The queues' counts, such as `fetch 3/3  build 1/5  1 failed`, on as many lines as they need.
    fn counts(&self, width: usize) -> Vec<Text> {
        let counts = self.queues.iter().filter_map(|QueueProgress { ended, remaining }| {
            let total = ended.processed + ended.failed + remaining;
            (total > 0).then(|| (PLAIN.bold(), format!("{} {}/{total}", ended.action, ended.processed)))
        });
        let failed: usize = self.queues.iter().map(|queue| queue.ended.failed).sum();
        let mut lines = Vec::<Text>::new();
        for (style, count) in counts.chain((failed > 0).then(|| (RED.bold(), format!("{failed} failed")))) {
            if let Some(line) = lines.last_mut().filter(|it| it.as_str().width() + 2 + count.width() <= width)
            {
                line.plain("  ").styled(style, count);
            } else {
                lines.push(Text::default().styled(style, truncate_end(&count, width)).clone());
            }
        }
        lines
    }
}

impl Job {
    fn clock(&self, now: Instant) -> String {
        match now.duration_since(self.start).as_secs() {
            seconds @ 0..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
            seconds => format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
        }
    }
}

/// The text as a terminal will get it, so that its width is known.
fn one_line(text: &str) -> String {
    Text::from(text).render(OutputMode { colors: false, terminal: true }).replace(['\n', '\t'], " ")
}

fn truncate_end(text: &str, width: usize) -> String {
    shortened(text.chars(), width).collect()
}

/// Shortens from the start, because the end of a name is the most specific part.
fn truncate_start(text: &str, width: usize) -> String {
    shortened(text.chars().rev(), width).rev().collect()
}

fn shortened(characters: impl Iterator<Item = char>, width: usize) -> impl DoubleEndedIterator<Item = char> {
    let columns = |character: char| character.width().unwrap_or(0);
    let mut kept: Vec<_> = characters.collect();
    let mut used: usize = kept.iter().copied().map(columns).sum();
    if used > width {
        while used >= width
            && let Some(dropped) = kept.pop()
        {
            used -= columns(dropped);
        }
        kept.extend((width > 0).then_some('…'));
    }
    kept.into_iter()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use bstd_protocol::QueueSummary;

    use super::*;

    fn lines(width: usize, height: usize) -> Vec<String> {
        let start = Instant::now();
        let id = |element: &str| JobId { action: "fetch".into(), element: element.into(), key: None };
        let job = |element| Job { id: id(element), start, activity: String::new() };
        let ended = QueueSummary { action: "fetch".into(), processed: 1, skipped: 9, failed: 1 };
        let mut job_table = JobTable {
            queues: vec![QueueProgress { ended, remaining: 3 }],
            jobs: ["a.bst", "部品/日本語の名前.bst", "\x1b\n.bst"].map(job).into(),
        };
        let progress =
            Event::Progress { job: id("a.bst"), done_bytes: 1024, total_bytes: 4096, bytes_per_second: 512 };
        job_table.update(&progress, start);
        let lines = job_table.layout(width, height, start + Duration::from_secs(61));
        lines.iter().map(|line| line.as_str().into()).collect()
    }

    #[test]
    fn shows_counts_times_and_transfers() {
        let transfer = "1:01 fetch a.bst                  1.0 KiB of 4.0 KiB, 512 B/s";
        assert_eq!(lines(79, 12)[..2], ["fetch 1/5  1 failed", transfer]);
        assert_eq!(lines(16, 12), ["fetch 1/5", "1 failed", "1:01 a.bst", "1:01 …の名前.bst", "1:01 ␛ .bst"]);
        assert_eq!(lines(79, 3)[2], "and 2 more");
    }

    #[test]
    fn fits_any_window() {
        for (width, height) in (0..70).flat_map(|width| (0..7).map(move |height| (width, height))) {
            let lines = lines(width, height);
            assert!(
                lines.len() <= height && lines.iter().all(|it| it.width() <= width),
                "{width}: {lines:?}"
            );
        }
    }
}
