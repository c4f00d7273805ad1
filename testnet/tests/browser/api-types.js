// Writes the types that the pages are checked against, from the daemons' own OpenAPI descriptions.

import { mkdirSync, writeFileSync } from "node:fs";
import openapiTS, { astToString } from "openapi-typescript";
import { Net } from "./support.js";

const net = new Net('supernode = [{ name = "sn1", org = "a" }]\nnode = [{ name = "n1", org = "a" }]');
const folder = new URL("generated/", import.meta.url);
mkdirSync(folder, { recursive: true });
for (const [who, name] of [
  ["n1", "NodeApi"],
  ["sn1", "SupernodeApi"],
]) {
  const login = new URL(net.run(who, "status").web);
  const headers = { authorization: `Bearer ${login.searchParams.get("token")}` };
  const description = await (await fetch(new URL("/api/v1/openapi.json", login), { headers })).json();
  const types = astToString(await openapiTS(description));
  writeFileSync(
    new URL(`${name}.d.ts`, folder),
    `${types}\ndeclare global { type ${name} = components["schemas"]; }\n`,
  );
}
