// Lists and calls tools with an official SDK: mcp-client.mjs SDK (URL | COMMAND...)
import assert from "node:assert/strict";

const [sdk, ...target] = process.argv.slice(2);
const modules = {
  1: ["sdk/client/index.js", "sdk/client/streamableHttp.js", "sdk/client/stdio.js"],
  2: ["client", "client/stdio"],
}[sdk];
const { Client, StreamableHTTPClientTransport, StdioClientTransport } = Object.assign(
  {},
  ...(await Promise.all(modules.map((name) => import(`@modelcontextprotocol/${name}`)))),
);

const client = new Client({ name: "test", version: "1" }, sdk === "2" ? { versionNegotiation: { mode: { pin: "2026-07-28" } } } : {});
await client.connect(
  target[0].startsWith("http")
    ? new StreamableHTTPClientTransport(new URL(target[0]), { requestInit: { headers: { Authorization: `Bearer ${process.env.SLEIGHT_TOKEN}` } } })
    : new StdioClientTransport({ command: target[0], args: target.slice(1), env: process.env }),
);
assert.match(client.getInstructions(), /^<available_secrets>\n- {{secret.KEY}}/);

const { tools } = await client.listTools();
assert.deepEqual(tools.map((tool) => tool.name), ["echo"]);
assert.deepEqual(tools[0].inputSchema.required, ["said"]);

const echo = (said) => client.callTool({ name: "echo", arguments: { said } });
const big = "x".repeat(3 << 20);
assert.ok((await echo(big)).structuredContent.body.includes(big));

const refused = await echo("{{secret.OTHER}}");
assert.equal(refused.isError, true);
assert.match(refused.content[0].text, /secret_denied/);

console.log(JSON.stringify(await echo("hello")));
await client.close();
