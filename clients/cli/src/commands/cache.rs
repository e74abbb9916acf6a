use bstd_protocol::{
    CacheCollect, CacheCollectParams, CacheCollectResult, CacheUsage, CacheUsageResult, CacheVerify,
    CacheVerifyParams, CacheVerifyResult, InvocationParams,
};

use crate::app::App;
use crate::failure::{Failure, Result};
use crate::render::{self, Text, size};

subcommands!(Cache {
    Du(Usage),
    Gc(Collect),
    Verify(Verify),
});

/// Show what takes up the cache, and its limits
#[derive(clap::Args)]
pub struct Usage {}

impl Usage {
    fn run(self, app: &mut App) -> Result {
        let usage = app.call::<CacheUsage>(&InvocationParams { invocation: app.invocation()? })?;
        app.print(&usage, Self::describe)
    }

    fn describe(usage: &CacheUsageResult) -> Text {
        let uncounted = |bytes| format!("{} (not counted)", size(bytes));
        render::table(&[
            ("Cache", usage.directory.display().to_string()),
            ("Artifacts", size(usage.artifacts)),
            ("Sources", size(usage.sources)),
            ("Pinned", size(usage.pinned)),
            ("In use", size(usage.in_use)),
            ("Unnamed blobs", size(usage.unnamed)),
            ("Incremental state", size(usage.incremental)),
            ("Total", format!("{} of at most {}", size(usage.total), size(usage.capacity))),
            ("Downloads", uncounted(usage.downloads)),
            ("Logs", uncounted(usage.logs)),
            ("Quota", usage.quota.map_or_else(|| "none".to_owned(), size)),
            ("Disk", format!("{} free, {} reserved", size(usage.disk_free), size(usage.reserved))),
        ])
    }
}

/// Remove staged files and unnamed blobs, then expire down to the low watermark
#[derive(clap::Args)]
pub struct Collect {
    /// Say what would go, and remove nothing
    #[arg(long)]
    dry_run: bool,
}

impl Collect {
    fn run(self, app: &mut App) -> Result {
        let params = CacheCollectParams { invocation: app.invocation()?, dry_run: self.dry_run };
        let freed = app.call::<CacheCollect>(&params)?;
        app.print(&freed, |freed| self.describe(freed))
    }

    fn describe(&self, freed: &CacheCollectResult) -> Text {
        let [expired, total] =
            if self.dry_run { ["Would expire", "Would free"] } else { ["Expired", "Freed"] };
        let mut rows: Vec<_> = freed.artifacts.iter().map(|name| (expired, name.clone())).collect();
        let parts = [
            ("Unnamed blobs", freed.unnamed),
            ("Incremental state", freed.incremental),
            ("Artifacts and sources", freed.expired),
        ];
        rows.extend(parts.map(|(label, bytes)| (label, size(bytes))));
        rows.push((
            total,
            format!("{}, leaving {}", size(parts.iter().map(|it| it.1).sum()), size(freed.left)),
        ));
        render::table(&rows)
    }
}

/// Hash every blob and read every ref; fails if any is damaged
#[derive(clap::Args)]
pub struct Verify {
    /// Remove what is damaged, so that it is fetched or built again
    #[arg(long)]
    repair: bool,
}

impl Verify {
    fn run(self, app: &mut App) -> Result {
        let params = CacheVerifyParams { invocation: app.invocation()?, repair: self.repair };
        let findings = app.call::<CacheVerify>(&params)?;
        app.print(&findings, |findings| self.describe(findings))?;
        if self.repair || findings.damaged.is_empty() {
            return Ok(());
        }
        Err(Failure::new("cache-damaged", "The cache has damaged files")
            .with_detail("'bstc cache verify --repair' removes them."))
    }

    fn describe(&self, findings: &CacheVerifyResult) -> Text {
        let label = if self.repair { "Removed" } else { "Damaged" };
        let mut rows: Vec<_> =
            findings.damaged.iter().map(|path| (label, path.display().to_string())).collect();
        rows.push(("Blobs checked", format!("{} ({})", findings.blobs, size(findings.bytes))));
        rows.push(("Refs checked", findings.refs.to_string()));
        rows.push(("Refs that lack blobs", findings.incomplete.len().to_string()));
        render::table(&rows)
    }
}
