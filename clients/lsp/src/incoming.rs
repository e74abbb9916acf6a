//! Reading the editor's messages. Whatever is wrong with one, the next can still be read.

use std::io::{self, BufRead, Read};

use lsp_server::{ErrorCode, Message};
use serde_json::Value;

/// Input that is not a valid JSON-RPC message, with the error to answer it with.
pub struct InvalidMessage {
    /// Null if the input has no usable id.
    pub id: Value,
    pub code: ErrorCode,
    pub message: String,
}

#[derive(Default)]
struct Header {
    length: Option<u64>,
    charset: Option<String>,
}

/// Reads the next message. `None` at the end of the input.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<Result<Message, InvalidMessage>>> {
    let Some(Header { length, charset }) = read_header(input)? else { return Ok(None) };
    let Some(length) = length else { return Ok(Some(Err(parse_error("There is no valid Content-Length")))) };
    let mut body = Vec::new();
    if (input.take(length).read_to_end(&mut body)? as u64) < length {
        return Ok(None);
    }
    Ok(Some(match charset.filter(|it| it != "utf-8" && it != "utf8") {
        Some(charset) => Err(parse_error(format!("Messages must be in utf-8, not {charset}"))),
        None => parse(body).map_err(parse_error).and_then(classify),
    }))
}

fn read_header(input: &mut impl BufRead) -> io::Result<Option<Header>> {
    let mut header = Header::default();
    loop {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).trim().to_ascii_lowercase();
        if line.is_empty() {
            return Ok(Some(header));
        }
        // The header may be preceded by the body of a message whose length was wrong or missing.
        if let Some((_, length)) = line.rsplit_once("content-length:") {
            header.length = length.trim().parse().ok();
        } else if let Some(kind) = line.strip_prefix("content-type:") {
            let charset = kind.split(';').find_map(|part| part.trim().strip_prefix("charset="));
            header.charset = charset.map(|it| it.trim_matches('"').to_owned());
        }
    }
}

fn parse(mut body: Vec<u8>) -> serde_json::Result<Value> {
    serde_json::from_slice(&body).or_else(|_| {
        replace_lone_surrogates(&mut body);
        serde_json::from_slice(&body)
    })
}

/// Replaces each unpaired surrogate escape, which editors can send but serde_json rejects, with U+FFFD. That
/// is one UTF-16 unit too, so positions stay right.
fn replace_lone_surrogates(body: &mut [u8]) {
    const ESCAPE: usize = br"\u0000".len();
    let unit_at = |body: &[u8], position: usize| {
        let digits = body.get(position..position + ESCAPE)?.strip_prefix(br"\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut position = 0;
    while position < body.len() {
        position += match (unit_at(body, position), unit_at(body, position + ESCAPE)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => 2 * ESCAPE,
            (Some(0xd800..0xe000), _) => {
                body[position..position + ESCAPE].copy_from_slice(br"\ufffd");
                ESCAPE
            }
            _ if body[position] == b'\\' => 2,
            _ => 1,
        };
    }
}

/// Validates a JSON value as a request, a notification or a response.
fn classify(message: Value) -> Result<Message, InvalidMessage> {
    let id = message.get("id").filter(|id| id.is_number() || id.is_string()).cloned().unwrap_or_default();
    let invalid =
        |reason: String| InvalidMessage { id: id.clone(), code: ErrorCode::InvalidRequest, message: reason };
    let has = |member| message.get(member).is_some();
    if message["jsonrpc"] != "2.0" {
        return Err(invalid(r#"A message must be one object, with "jsonrpc": "2.0""#.into()));
    }
    if !matches!(message["params"], Value::Null | Value::Array(_) | Value::Object(_)) {
        return Err(invalid("`params` must be an object or an array".into()));
    }
    if !has("method") && (has("result") || has("error")) {
        // A malformed response is accepted, since answering it with an error could start an endless exchange.
        let id = serde_json::from_value(id).unwrap_or_else(|_| String::new().into());
        let error = message.get("error").filter(|it| !it.is_null()).map(|error| lsp_server::ResponseError {
            code: ErrorCode::UnknownErrorCode as i32,
            message: error.to_string(),
            data: None,
        });
        return Ok(lsp_server::Response { id, result: None, error }.into());
    }
    let parsed = if has("id") {
        serde_json::from_value(message).map(Message::Request)
    } else {
        serde_json::from_value(message).map(Message::Notification)
    };
    parsed.map_err(|_| invalid("`method` must be a string, and `id` a string or a 32-bit integer".into()))
}

fn parse_error(message: impl ToString) -> InvalidMessage {
    InvalidMessage { id: Value::Null, code: ErrorCode::ParseError, message: message.to_string() }
}
