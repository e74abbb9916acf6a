mod catalog;
mod checkout;
mod delete;
mod list_contents;
mod log;
mod show;
mod transfer;

subcommands!(Artifact {
    Checkout(checkout::Checkout),
    Delete(delete::Delete),
    Diff(catalog::Diff),
    List(catalog::List),
    ListContents(list_contents::ListContents),
    Log(log::Log),
    Origins(catalog::Origins),
    Pin(catalog::Pin),
    Pull(transfer::Pull),
    Push(transfer::Push),
    Show(show::Show),
    Unpin(catalog::Unpin),
});

#[derive(clap::Args)]
struct RemoteArgs {
    /// Read from this server, not the local cache: a URL, or url=URL,KEY=VALUE,...
    #[arg(long = "remote", value_name = "REMOTE")]
    server: Option<String>,
}
