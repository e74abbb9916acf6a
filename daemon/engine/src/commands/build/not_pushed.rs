//! What a build should have pushed and did not, and the commands that push it.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::event::{Invocation, JobKind, NotPushed};

/// The elements whose artifacts or sources did not reach every server that they were meant for.
#[derive(Default)]
pub(super) struct MissedPushes {
    artifacts: BTreeSet<Arc<str>>,
    sources: BTreeSet<Arc<str>>,
}

impl MissedPushes {
    pub fn add(&mut self, kind: JobKind, element: Arc<str>) {
        if kind == JobKind::Push { &mut self.artifacts } else { &mut self.sources }.insert(element);
    }

    pub fn report(&self, invocation: &Invocation) -> Vec<NotPushed> {
        let groups = [
            (JobKind::Push, "artifact", &self.artifacts, &invocation.artifact_remotes),
            (JobKind::SourcePush, "source", &self.sources, &invocation.source_remotes),
        ];
        let mut report = Vec::new();
        for (kind, noun, elements, remotes) in groups.into_iter().filter(|group| !group.2.is_empty()) {
            let mut command = vec!["bstc".to_owned()];
            command.extend_from_slice(&invocation.arguments);
            command.extend([noun, "push"].map(str::to_owned));
            command.extend_from_slice(&remotes.arguments);
            command.extend(elements.iter().map(|name| name.to_string()));
            report.push(NotPushed { kind, elements: elements.iter().cloned().collect(), command });
        }
        report
    }
}
