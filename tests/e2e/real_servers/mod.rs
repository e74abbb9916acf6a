//! Tests against BuildGrid, nginx and recc. They run with `BSTD_TEST_REAL_SERVERS=1`.

mod buildgrid;
mod nginx;
mod recc;

/// A `remote-execution` section in which all three services are `server`, a YAML mapping.
fn remote_execution(server: &str) -> String {
    let services = ["execution", "storage", "action-cache"].map(|it| format!("{it}-service: {server}"));
    format!("remote-execution: {{{}}}", services.join(", "))
}
