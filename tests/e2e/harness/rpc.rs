//! Raw JSON-RPC on the daemon's socket.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};

use super::{Project, TIMEOUT};

pub struct Rpc {
    stream: BufReader<UnixStream>,
    last_id: u64,
    early_responses: Vec<Value>,
    /// The parameters of each `event` notification that has been read.
    pub notifications: Vec<Value>,
}

impl Project {
    /// Connects, starting the daemon if need be.
    pub fn rpc(&self) -> Rpc {
        let stream = UnixStream::connect(self.socket()).unwrap_or_else(|_| {
            self.ok("daemon start");
            UnixStream::connect(self.socket()).unwrap()
        });
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        Rpc {
            stream: BufReader::new(stream),
            last_id: 0,
            early_responses: Vec::new(),
            notifications: Vec::new(),
        }
    }

    /// The parameters of a call about one element.
    pub fn params(&self, target: &str) -> Value {
        json!({ "invocation": { "working_directory": self.root() }, "targets": [target] })
    }
}

impl Rpc {
    pub fn send_line(&mut self, line: impl AsRef<[u8]>) {
        self.stream.get_mut().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
    }

    pub fn stop_writing(&self) {
        self.stream.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// The next message, or `None` once the daemon has closed the connection.
    pub fn receive(&mut self) -> Option<Value> {
        self.receive_line().map(|line| serde_json::from_str(&line).unwrap())
    }

    pub fn receive_line(&mut self) -> Option<String> {
        let mut line = String::new();
        let length = self.stream.read_line(&mut line).expect("the daemon should say something");
        (length > 0).then_some(line)
    }

    /// Sends a call without waiting for its response, and returns its id.
    pub fn begin(&mut self, method: &str, params: Value) -> u64 {
        self.last_id += 1;
        let request = json!({ "jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params });
        self.send_line(request.to_string());
        self.last_id
    }

    /// The whole response, with `result` or `error`.
    pub fn response(&mut self, id: u64) -> Value {
        loop {
            if let Some(index) = self.early_responses.iter().position(|it| it["id"] == id) {
                return self.early_responses.remove(index);
            }
            self.read_next_message();
        }
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        let id = self.begin(method, params);
        self.response(id)
    }

    pub fn events(&self) -> impl Iterator<Item = &Value> {
        self.notifications.iter().map(|it| &it["event"])
    }

    pub fn wait_for_event(&mut self, wanted: impl Fn(&Value) -> bool) {
        while !self.events().any(&wanted) {
            self.read_next_message();
        }
    }

    fn read_next_message(&mut self) {
        let mut message = self.receive().expect("the daemon closed the connection");
        if message["method"] == "event" {
            self.notifications.push(message["params"].take());
        } else {
            self.early_responses.push(message);
        }
    }
}
