//! The OpenRPC document, generated from the wire types.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use crate::method::{MethodVisitor, visit_methods};
use crate::{ErrorReport, Notification};

/// Describes every method, with the event and error types among the schemas.
pub fn document() -> Value {
    let settings = SchemaSettings::draft07().with(|it| it.definitions_path = "/components/schemas".into());
    let mut builder = DocumentBuilder { schemas: settings.into_generator(), methods: Vec::new() };
    visit_methods(&mut builder);
    builder.schemas.subschema_for::<Notification>();
    builder.schemas.subschema_for::<ErrorReport>();
    json!({
        "openrpc": "1.3.2",
        "info": {
            "title": "bstd",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "While a call runs, the daemon sends `event` notifications (Notification). \
                            The `data` of an error is an ErrorReport.",
        },
        "methods": builder.methods,
        "components": { "schemas": builder.schemas.take_definitions(true) },
    })
}

struct DocumentBuilder {
    schemas: SchemaGenerator,
    methods: Vec<Value>,
}

impl MethodVisitor for DocumentBuilder {
    fn visit<Params: JsonSchema, Result: JsonSchema>(&mut self, name: &str, summary: &str) {
        let object = Params::json_schema(&mut self.schemas).to_value();
        let required =
            |field: &str| object["required"].as_array().is_some_and(|all| all.contains(&field.into()));
        let params: Vec<Value> = object["properties"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(field, schema)| json!({ "name": field, "required": required(field), "schema": schema }))
            .collect();
        let mut method = json!({
            "name": name,
            "summary": summary,
            "paramStructure": "by-name",
            "params": params,
            "result": { "name": "result", "schema": self.schemas.subschema_for::<Result>() },
        });
        if let Some(description) = object.get("description") {
            method["description"] = description.clone();
        }
        self.methods.push(method);
    }
}
