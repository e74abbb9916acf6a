//! Parses a JSON-RPC request. The id is kept as text, since jsonrpsee takes no negative, fractional or very
//! large id.

use std::collections::BTreeMap;

use jsonrpsee_core::server::MethodResponse;
use jsonrpsee_types::{ErrorObject, Notification};
use serde_json::Value;
use serde_json::value::RawValue;

/// A string, a number or null, as the client spelled it.
#[derive(Clone)]
pub struct Id(Box<str>);

impl Id {
    pub fn null() -> Self {
        Self("null".into())
    }

    fn parse(text: &RawValue) -> Option<Self> {
        let is_allowed = text.get().starts_with(|first| matches!(first, '"' | '-' | '0'..='9' | 'n'));
        is_allowed.then(|| Self(text.get().into()))
    }

    pub fn is(&self, other: &Value) -> bool {
        serde_json::from_str::<Value>(&self.0).is_ok_and(|id| id == *other)
    }

    /// Replaces the null in the first member of `message` called `name` by this id.
    pub fn insert_into(&self, mut message: String, name: &str) -> String {
        if let Some((start, member)) = message.match_indices(&format!("\"{name}\":null")).next() {
            let end = start + member.len();
            message.replace_range(end - "null".len()..end, &self.0);
        }
        message
    }

    /// Serializes `response`, which was made with a null id, under this id.
    pub fn answer(&self, response: MethodResponse) -> String {
        self.insert_into(Box::<str>::from(response.into_json()).into_string(), "id")
    }

    pub fn error_response<'a>(&self, error: impl Into<ErrorObject<'a>>) -> String {
        self.answer(MethodResponse::error(jsonrpsee_types::Id::Null, error))
    }
}

pub struct RpcRequest<'a> {
    /// `None` for a notification.
    pub id: Option<Id>,
    pub method: String,
    pub params: &'a str,
}

impl<'a> RpcRequest<'a> {
    /// Parses one request. The error is the id for the error response.
    pub fn parse(text: &'a RawValue) -> Result<Self, Id> {
        let members: BTreeMap<String, &RawValue> =
            serde_json::from_str(text.get()).map_err(|_| Id::null())?;
        let id = members.get("id").map(|id| Id::parse(id).ok_or_else(Id::null)).transpose()?;
        let Ok(envelope) = serde_json::from_str::<Notification<Option<&RawValue>>>(text.get()) else {
            return Err(id.unwrap_or_else(Id::null));
        };
        let params = match envelope.params.map(RawValue::get) {
            // Null is not allowed, but it is how many libraries write that there are none.
            None => Some("{}"),
            Some(params) if params.strip_prefix('[').is_some_and(|rest| rest.trim_start() == "]") => {
                Some("{}")
            }
            Some(params) => params.starts_with(['{', '[']).then_some(params),
        };
        match params {
            Some(params) => Ok(Self { id, method: envelope.method.into_owned(), params }),
            None => Err(id.unwrap_or_else(Id::null)),
        }
    }
}
