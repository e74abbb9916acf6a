//! The servers of one command, and the connection and credentials for each.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use bstd_store::Digest;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tonic::codegen::http::{HeaderMap, header};

use crate::address::{Address, without_brackets};
use crate::connection::Session;
use crate::credential_helper::CredentialHelper;
use crate::credentials::{Credentials, CredentialsStamp};
use crate::dial::Dialer;
use crate::in_flight::InFlight;
use crate::limits::Limits;
use crate::proxy::Proxy;
use crate::tls::{self, DefaultRoots};
use crate::{Endpoint, Network, RemoteError, Result};

/// How long a connection may go unused. After that a suspend, a firewall or a change of network may have
/// ended it unnoticed, and a new one costs less than finding out.
const MAX_IDLE_TIME: Duration = Duration::from_secs(10);

/// The servers that one command uses. Their connections end with it, so the next command meets the network as
/// it is by then.
#[derive(Default)]
pub struct ServerPool {
    network: Arc<Network>,
    servers: Mutex<HashMap<Endpoint, Arc<Server>>>,
}

impl ServerPool {
    pub fn new(network: Network) -> Self {
        Self { network: Arc::new(network), servers: Mutex::default() }
    }

    /// The server for an endpoint. This does no I/O: the first call connects.
    pub fn get(&self, endpoint: &Endpoint) -> Arc<Server> {
        let new = || Arc::new(Server::new(endpoint.clone(), self.network.clone()));
        self.servers.lock().entry(endpoint.clone()).or_insert_with(new).clone()
    }
}

/// A client of one endpoint, which reconnects when it has to.
pub struct Server {
    pub(crate) endpoint: Endpoint,
    network: Arc<Network>,
    /// `None` if the URL is invalid.
    address: Option<Address>,
    proxy: Option<Proxy>,
    pub(crate) helper: Option<CredentialHelper>,
    access: Mutex<Option<Access>>,
    pub(crate) limits: OnceCell<Limits>,
    pub(crate) in_flight: InFlight,
}

/// The credential files as they were last read, and the connection that uses them.
struct Access {
    stamp: CredentialsStamp,
    credentials: Credentials,
    dialer: Dialer,
    session: Arc<Session>,
}

impl Server {
    fn new(endpoint: Endpoint, network: Arc<Network>) -> Self {
        let address = Address::parse(&endpoint.url);
        let (mut proxy, mut helper) = (None, None);
        if let Some(address @ Address::Tcp { host, .. }) = &address {
            proxy = Proxy::for_host(&network, host);
            let program = network.credential_helpers.for_host(without_brackets(host));
            helper = (program.filter(|_| endpoint.access_token.is_none()))
                .map(|program| CredentialHelper::new(program.clone(), address.origin() + "/"));
        }
        let (access, limits, in_flight) = (Mutex::default(), OnceCell::new(), InFlight::new());
        Self { endpoint, network, address, proxy, helper, access, limits, in_flight }
    }

    pub fn url(&self) -> &str {
        &self.endpoint.url
    }

    /// A number that is equal for the servers of two commands if either command could make the other's calls.
    pub fn identity(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        let helper = self.helper.as_ref().map(|helper| (&helper.program, &self.network.environment));
        (&self.endpoint, &self.proxy, DefaultRoots::of(&self.network), helper).hash(&mut hasher);
        hasher.finish()
    }

    pub(crate) fn instance(&self) -> String {
        self.endpoint.instance_name.clone().unwrap_or_default()
    }

    /// The name of a blob for the ByteStream API, below the instance and `folder`.
    pub(crate) fn resource(&self, folder: &str, digest: Digest, zstd: bool) -> String {
        let instance = self.instance();
        let separator = if instance.is_empty() { "" } else { "/" };
        let kind = if zstd { "compressed-blobs/zstd" } else { "blobs" };
        format!("{instance}{separator}{folder}{kind}/{digest}")
    }

    /// The connection that calls share. It is a new one if the last has ended or gone unused.
    pub(crate) fn session(&self) -> Result<Arc<Session>> {
        self.with_access(|Access { session, dialer, .. }| {
            let is_unused = Arc::strong_count(session) == 1 && session.activity.idle_time() > MAX_IDLE_TIME;
            if is_unused || !session.takes_calls() {
                *session = Session::new(dialer.clone());
            }
            session.clone()
        })
    }

    /// A connection that no other call uses.
    pub(crate) fn own_session(&self) -> Result<Arc<Session>> {
        self.with_access(|access| Session::new(access.dialer.clone()))
    }

    /// The headers that authorise a call.
    pub(crate) async fn headers(&self) -> Result<Arc<HeaderMap>> {
        if let Some(helper) = &self.helper {
            return helper.headers(&self.network).await;
        }
        let token = self.with_access(|access| access.credentials.authorization.clone())?;
        Ok(Arc::new(token.map(|token| (header::AUTHORIZATION, token)).into_iter().collect()))
    }

    /// Reads the credential files again if they have changed, and then calls `work`.
    fn with_access<T>(&self, work: impl FnOnce(&mut Access) -> T) -> Result<T> {
        let mut current = self.access.lock();
        let stamp = CredentialsStamp::take(&self.endpoint);
        let access = match current.take() {
            Some(access) if stamp.is_unchanged_since(&access.stamp, &self.endpoint) => access,
            earlier => {
                let credentials = Credentials::read(&self.endpoint)?;
                match earlier.filter(|earlier| earlier.credentials == credentials) {
                    Some(earlier) => Access { stamp, ..earlier },
                    None => {
                        let dialer = self.dialer(&credentials)?;
                        Access { stamp, credentials, session: Session::new(dialer.clone()), dialer }
                    }
                }
            }
        };
        Ok(work(current.insert(access)))
    }

    fn dialer(&self, credentials: &Credentials) -> Result<Dialer> {
        let address =
            self.address.clone().ok_or_else(|| RemoteError::InvalidUrl(self.endpoint.url.clone()))?;
        let tls = matches!(address, Address::Tcp { tls: true, .. })
            .then(|| tls::context(&self.endpoint, credentials, &DefaultRoots::of(&self.network)));
        Ok(Dialer { address, proxy: self.proxy.clone(), tls: tls.transpose()? })
    }
}
