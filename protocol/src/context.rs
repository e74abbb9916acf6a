//! What a process inherits and cannot send along with a request: its namespaces, priority and limits.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

const PID_NAMESPACE: &str = "pid namespace";
const GROUPS: &str = "groups";
const OPEN_FILES: &str = "max open files";

/// The namespaces that decide which files and which network a process sees.
const VIEW_NAMESPACES: [(&str, &str); 3] =
    [("mount namespace", "mnt"), ("network namespace", "net"), ("user namespace", "user")];
const OTHER_NAMESPACES: [(&str, &str); 5] = [
    (PID_NAMESPACE, "pid"),
    ("ipc namespace", "ipc"),
    ("uts namespace", "uts"),
    ("cgroup namespace", "cgroup"),
    ("time namespace", "time"),
];
/// Lines of `/proc/PID/status`.
const STATUS_FIELDS: [(&str, &str); 5] = [
    ("capabilities", "CapEff"),
    ("capability bounds", "CapBnd"),
    ("no_new_privs", "NoNewPrivs"),
    ("seccomp filters", "Seccomp_filters"),
    ("memory nodes", "Mems_allowed_list"),
];

/// The values that a process has unless its user asked for others. Where a client has one of these, a
/// service's own setting applies.
const USUAL_VALUES: [(&str, &str); 13] = [
    ("nice", "0"),
    ("scheduling policy", "0"),
    ("i/o priority", "0"),
    ("processors", "all"),
    ("personality", "0"),
    ("no_new_privs", "0"),
    ("seccomp filters", "0"),
    ("cgroup limits", ""),
    ("max cpu time", "unlimited unlimited"),
    ("max file size", "unlimited unlimited"),
    ("max data size", "unlimited unlimited"),
    ("max address space", "unlimited unlimited"),
    ("max stack size", "8388608 unlimited"),
];

wire! {
    /// What a process has inherited, other than its environment, working directory and umask.
    #[derive(Default)]
    pub struct ProcessContext {
        /// By name, such as "mount namespace" or "nice". The values are only for comparing.
        pub properties: BTreeMap<String, String>,
        /// Whether a service manager started the process, and so chose its limits.
        #[serde(default)]
        pub is_service: bool,
    }
}

impl ProcessContext {
    /// The context of this process.
    pub fn current() -> Self {
        let (mut context, process) = (Self::default(), Path::new("/proc/self"));
        let read = |name| fs::read_to_string(process.join(name)).unwrap_or_default();
        let status = read("status");
        context.add_view(process, Path::new("/"), &status);
        context.add_namespaces(process, &OTHER_NAMESPACES);
        for (name, field) in STATUS_FIELDS {
            context.add(name, status_field(&status, field));
        }
        context.add("oom_score_adj", Some(read("oom_score_adj").trim()));
        context.add("cgroup limits", Some(cgroup_limits(Path::new("/sys/fs/cgroup"), &read("cgroup"))));
        context.add_limits(&read("limits"));
        context.add_scheduling();
        context
    }

    /// The part of another process's context that decides which files and which network it sees. It lacks what
    /// this process may not read.
    pub fn view_of(pid: u32) -> Self {
        let (mut context, process) = (Self::default(), Path::new("/proc").join(pid.to_string()));
        let status = fs::read_to_string(process.join("status")).unwrap_or_default();
        context.add_view(&process, &process.join("root"), &status);
        context
    }

    /// The properties in which a daemon with this context would treat `client`'s requests otherwise than a
    /// daemon that `client` started.
    pub fn differences<'a>(&'a self, client: &'a Self) -> Vec<&'a str> {
        let names: BTreeSet<_> = self.properties.keys().chain(client.properties.keys()).collect();
        let differs = |name: &&str| self.get(name) != client.get(name);
        let is_service_setting = |name: &str| {
            self.is_service
                && match USUAL_VALUES.iter().find(|(it, _)| *it == name) {
                    Some((_, usual)) => client.get(name).is_none_or(|value| value == *usual),
                    None => !(name.ends_with("namespace") || ["root folder", GROUPS].contains(&name)),
                }
        };
        names.into_iter().map(String::as_str).filter(differs).filter(|it| !is_service_setting(it)).collect()
    }

    /// Like [`Self::differences`], for a client of which only the [view](Self::view_of) is known. A service
    /// keeps the groups of an earlier login, so they do not count for one.
    pub fn view_differences<'a>(&self, view: &'a Self) -> Vec<&'a str> {
        let differing = view.properties.iter().filter(|(name, value)| self.get(name) != Some(value));
        differing
            .map(|(name, _)| name.as_str())
            .filter(|name| !(self.is_service && *name == GROUPS))
            .collect()
    }

    pub fn has_namespaces(&self) -> bool {
        VIEW_NAMESPACES.iter().any(|(name, _)| self.get(name).is_some())
    }

    /// Whether a process id means the same in both.
    pub fn shares_process_ids(&self, other: &Self) -> bool {
        self.get(PID_NAMESPACE) == other.get(PID_NAMESPACE)
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.properties.get(name).map(String::as_str)
    }

    fn add(&mut self, name: &str, value: Option<impl ToString>) {
        self.properties.extend(value.map(|value| (name.to_owned(), value.to_string())));
    }

    fn add_view(&mut self, process: &Path, root: &Path, status: &str) {
        self.add_namespaces(process, &VIEW_NAMESPACES);
        self.add("root folder", folder_identity(root));
        self.add(GROUPS, groups(status));
    }

    fn add_namespaces(&mut self, process: &Path, namespaces: &[(&str, &str)]) {
        for (name, file) in namespaces {
            let link = fs::read_link(process.join("ns").join(file));
            self.add(name, link.as_ref().ok().map(|it| it.display()));
        }
    }

    /// Adds the lines of `/proc/PID/limits`: a name in 25 columns, the soft limit and the hard one.
    fn add_limits(&mut self, limits: &str) {
        for (name, values) in limits.lines().skip(1).filter_map(|line| line.split_at_checked(25)) {
            let name = name.trim().to_lowercase();
            // The daemon raises its soft limit on open files, as BuildStream does.
            let values = values.split_whitespace().take(2).skip((name == OPEN_FILES).into());
            self.add(&name, Some(values.collect::<Vec<_>>().join(" ")));
        }
    }

    fn add_scheduling(&mut self) {
        const IOPRIO_WHO_PROCESS: libc::c_int = 1;
        const QUERY_PERSONALITY: libc::c_ulong = 0xffff_ffff;
        // SAFETY: these calls take plain numbers, and only read the state of this thread.
        let (nice, policy, io_priority, personality) = unsafe {
            (
                libc::getpriority(libc::PRIO_PROCESS, 0),
                libc::syscall(libc::SYS_sched_getscheduler, 0),
                libc::syscall(libc::SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0),
                libc::personality(QUERY_PERSONALITY),
            )
        };
        self.add("nice", Some(nice));
        self.add("scheduling policy", Some(policy & !libc::c_long::from(libc::SCHED_RESET_ON_FORK)));
        // Kernels report the default as no class, with any level, or as level 4 of the best-effort class.
        let is_default = matches!((io_priority >> 13, io_priority & 7), (0, _) | (2, 4));
        self.add("i/o priority", Some(if is_default { 0 } else { io_priority }));
        self.add("personality", Some(personality));
        self.add("processors", processors());
    }
}

fn status_field<'a>(status: &'a str, name: &str) -> Option<&'a str> {
    status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::trim)
}

/// The effective group, and then the others.
fn groups(status: &str) -> Option<String> {
    let effective = status_field(status, "Gid")?.split_whitespace().nth(1)?;
    let others = status_field(status, "Groups")?.split_whitespace().filter(|it| *it != effective);
    Some([effective].into_iter().chain(others).collect::<Vec<_>>().join(" "))
}

/// A folder's device, inode and mount. Two mounts of one folder have different mounts below them.
fn folder_identity(path: &Path) -> Option<String> {
    let folder = File::options().read(true).custom_flags(libc::O_PATH).open(path).ok()?;
    let details = fs::read_to_string(format!("/proc/self/fdinfo/{}", folder.as_raw_fd())).unwrap_or_default();
    let (status, mount) = (folder.metadata().ok()?, status_field(&details, "mnt_id").unwrap_or_default());
    Some(format!("{}:{}:{mount}", status.dev(), status.ino()))
}

fn processors() -> Option<String> {
    let mut mask = [0_u8; 1024];
    // SAFETY: the kernel writes at most the given number of bytes to `mask`, and `sysconf` takes a number.
    let (length, online) = unsafe {
        let length = libc::syscall(libc::SYS_sched_getaffinity, 0, mask.len(), mask.as_mut_ptr());
        (length, libc::sysconf(libc::_SC_NPROCESSORS_ONLN))
    };
    let mask = mask.get(..usize::try_from(length).ok()?)?;
    let allowed: Vec<_> = (0..mask.len() * 8).filter(|bit| (mask[bit / 8] >> (bit % 8)) & 1 == 1).collect();
    Some(if Ok(allowed.len()) == usize::try_from(online) { "all".to_owned() } else { format!("{allowed:?}") })
}

/// The limits on memory and processor time of a version 2 cgroup and those above it. The cgroup's name does not
/// count, because each terminal has its own.
fn cgroup_limits(root: &Path, membership: &str) -> String {
    let cgroup = Path::new(membership.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default());
    let files = cgroup.ancestors().flat_map(|folder| ["memory.max", "cpu.max"].map(|it| (folder, it)));
    let limit = |(folder, name)| {
        let value = fs::read_to_string(root.join(folder).join(name)).ok()?;
        (!value.starts_with("max")).then(|| format!("{name}={}", value.trim()))
    };
    files.filter_map(limit).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(changes: &[(&str, &str)]) -> ProcessContext {
        let mut context = ProcessContext::current();
        USUAL_VALUES.iter().chain(changes).for_each(|(name, value)| context.add(name, Some(value)));
        context
    }

    #[test]
    fn every_usual_value_is_that_of_a_property() {
        let context = ProcessContext::current();
        assert!(USUAL_VALUES.iter().all(|(name, _)| context.get(name).is_some()), "{context:?}");
        assert!(context.view_differences(&ProcessContext::view_of(std::process::id())).is_empty());
    }

    #[test]
    fn a_service_keeps_its_settings_unless_the_client_has_chosen_others() {
        let settings = [(OPEN_FILES, "7"), ("nice", "5"), ("oom_score_adj", "123")];
        let service = ProcessContext { is_service: true, ..with(&settings) };
        assert!(service.differences(&with(&[])).is_empty());
        assert_eq!(with(&settings).differences(&with(&[])), settings.map(|(name, _)| name));
        for name in ["nice", "processors", "max stack size", "mount namespace", "root folder"] {
            assert_eq!(service.differences(&with(&[(name, "1")])), [name]);
        }
    }
}
