//! Asking a proxy for a whole URL.
//!
//! ureq tunnels everything with CONNECT, which most proxies allow for port 443 alone. So other
//! requests are addressed to the proxy itself, and the real origin is put into the request line.

use ureq::Error;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

const METHOD: &[u8] = b"GET ";

#[derive(Debug)]
pub struct AbsoluteForm {
    pub origin: String,
}

#[derive(Debug)]
pub struct RequestLineRewriter<T> {
    inner: T,
    /// The origin to insert. `None` once the request line has been sent.
    origin: Option<String>,
}

impl<T: Transport> Connector<T> for AbsoluteForm {
    type Out = RequestLineRewriter<T>;

    fn connect(
        &self,
        _: &ConnectionDetails,
        chained: Option<T>,
    ) -> Result<Option<RequestLineRewriter<T>>, Error> {
        Ok(chained.map(|inner| RequestLineRewriter { inner, origin: Some(self.origin.clone()) }))
    }
}

impl<T: Transport> Transport for RequestLineRewriter<T> {
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Some(origin) = self.origin.take() else { return self.inner.transmit_output(amount, timeout) };
        let output = self.inner.buffers().output();
        let unsendable = || Error::BadUri("it cannot be sent to a proxy".to_owned());
        let rest = output[..amount].strip_prefix(METHOD).ok_or_else(unsendable)?;
        let request = [METHOD, origin.as_bytes(), rest].concat();
        output.get_mut(..request.len()).ok_or_else(unsendable)?.copy_from_slice(&request);
        self.inner.transmit_output(request.len(), timeout)
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.inner.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}
