//! The OpenAPI 3.1 description of a table of operations, from their types.

use phera_wire::Error;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::reply::PROGRESS_TYPE;
use super::route::{PREFIX, Route};
use crate::control::Progress;
use crate::disk::Program;

pub(super) struct Entry {
    pub(super) route: Route,
    pub(super) takes: Payload,
    pub(super) gives: Payload,
}

/// Schemas are made when they are asked for, so that an idle daemon holds none.
pub(super) enum Payload {
    Json(fn(&mut SchemaGenerator) -> Schema),
    Bytes,
}

impl Payload {
    pub(super) fn json<T: JsonSchema>() -> Self {
        Self::Json(SchemaGenerator::subschema_for::<T>)
    }

    fn content(&self, schemas: &mut SchemaGenerator) -> Value {
        match self {
            Self::Json(schema) => json!({ "application/json": { "schema": schema(schemas) } }),
            Self::Bytes => json!({ "application/octet-stream": {} }),
        }
    }

    /// The fields of an object, as the parameters of a query.
    fn parameters(&self, schemas: &mut SchemaGenerator) -> Vec<Value> {
        let Self::Json(schema) = self else {
            return Vec::new();
        };
        let object = schema(schemas).to_value();
        let required = object["required"].as_array().cloned().unwrap_or_default();
        let parameter = |(name, schema): (&String, &Value)| {
            let is_required = required.contains(&json!(name));
            json!({ "name": name, "in": "query", "required": is_required, "schema": schema })
        };
        let fields = object["properties"].as_object().into_iter().flatten();
        fields.map(parameter).collect()
    }
}

/// One line of an operation's progress. The last line holds `result` or `error`.
#[derive(JsonSchema)]
#[schemars(rename_all = "lowercase")]
#[expect(dead_code, reason = "it only describes what `reply::progress` writes")]
enum ProgressLine {
    Progress(Progress),
    Result(Value),
    Error(Error),
}

pub(super) fn describe(program: Program, entries: &[Entry]) -> Value {
    let settings = SchemaSettings::draft2020_12();
    let mut arguments = settings
        .clone()
        .with(|settings| settings.inline_subschemas = true)
        .into_generator();
    let mut reports = settings
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .for_serialize()
        .into_generator();
    let mut paths = json!({});
    for Entry {
        route,
        takes,
        gives,
    } in entries
    {
        let method = if route.is_post { "post" } else { "get" };
        let mut content = gives.content(&mut reports);
        if let (Payload::Json(_), Payload::Json(_)) = (takes, gives) {
            content[PROGRESS_TYPE] = json!({ "schema": reports.subschema_for::<ProgressLine>() });
        }
        let mut operation = json!({
            "operationId": format!("{method}{}", route.path.replace('/', "-")),
            "summary": route.summary,
            "responses": {
                "200": { "description": "Done, or done in part", "content": content },
                "default": { "$ref": "#/components/responses/Failure" },
            },
        });
        match route.is_post {
            true => operation["requestBody"] = json!({ "content": takes.content(&mut arguments) }),
            false => operation["parameters"] = takes.parameters(&mut arguments).into(),
        }
        paths[format!("{PREFIX}{}", route.path)][method] = operation;
    }
    let failure = json!({
        "type": "object",
        "required": ["error"],
        "properties": { "error": reports.subschema_for::<Error>() },
    });
    json!({
        "openapi": "3.1.0",
        "info": { "title": program.name(), "version": env!("CARGO_PKG_VERSION") },
        "security": [{ "token": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": {
                "token": { "type": "http", "scheme": "bearer", "description": "DIR/web.token" },
            },
            "responses": {
                "Failure": {
                    "description": "The cause, and the next step",
                    "content": { "application/json": { "schema": failure } },
                },
            },
            "schemas": reports.take_definitions(true),
        },
    })
}
