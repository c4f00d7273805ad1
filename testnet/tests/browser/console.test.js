// The supernode's console.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { focused, inspect, launch, Net, open, press, sees, tabTo, visit } from "./support.js";

const net = new Net(`
settings = { repair_grace = "1s" }
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }, { name = "sn3", org = "purdue" }]
node = [
  { name = "alice", org = "unimi", roles = ["researcher"], attrs = { country = "IT" } },
  { name = "milan", org = "unimi", attrs = { note = "<img src=x onerror=alert(1)>" }, policy = "hosting { permit }" },
  { name = "bob", org = "vu", roles = ["researcher"], attrs = { country = "NL" } },
  { name = "station", org = "unimi", settings = { offline_table = "cards" } },
  { name = "utrecht", org = "vu" },
  { name = "indiana", org = "purdue" },
]`);
const browser = await launch();
after(() => browser.close());

/** @param {(page: import("./support.js").Page) => Promise<void>} use */
const atConsole = (use) => {
  const { members } = net.testnet("status");
  return visit(browser, members.find((/** @type {{ name: string }} */ it) => it.name === "sn1").web, use);
};

test("the picture follows a supernode as it goes and comes back", () =>
  atConsole(async (page) => {
    await page.getByRole("img", { name: "3 of 3 supernodes up, with 6 nodes" }).waitFor();
    await inspect(page, "overview");
    net.testnet("kill", "sn3");
    await sees(page.getByRole("img", { name: "2 of 3 supernodes up" }), "sn3@purdue (down)");
    await inspect(page, "overview-down");
    net.testnet("start", "sn3");
    await page.getByRole("img", { name: "3 of 3 supernodes up" }).waitFor();
  }));

test("a member is invited, joins with the ticket, and is revoked", () =>
  atConsole(async (page) => {
    await open(page, "Members");
    await sees(page, "note=<img src=x onerror=alert(1)>");
    await press(page, "Invite");
    await page.getByLabel("Name", { exact: true }).fill("alice");
    await page.getByLabel("Roles").fill("staff");
    await press(page, "Make a ticket");
    await sees(page, "already a member");
    await page.getByLabel("Name", { exact: true }).fill("carol");
    await page.keyboard.press("Enter");
    const command = await page.getByText("phera-node join").innerText();
    await inspect(page, "ticket");
    await page.keyboard.press("Escape");
    const carol = page.getByRole("row", { name: "carol@unimi" });
    await sees(carol, "invited");
    await inspect(page, "members");

    net.run("carol", ...command.split(" ").slice(1));
    net.testnet("start", "carol");
    await sees(carol, "online");
    await press(page, "Revoke carol@unimi");
    await press(page, "Revoke");
    await sees(carol, "revoked");
    assert.throws(() => net.run("carol", "search"), { status: 4 });
  }));

test("a member is edited by keyboard, and what is not touched keeps its type", () => {
  const typed = ['zip:="20121"', "id:=9007199254740993", "grade:=3.0", 'wards:=["a, b"]', "sites:=[]", "old=x"];
  net.run("sn1", "amend", "alice", ...typed.flatMap((pair) => ["--attr", pair]));
  const alice = () => net.run("sn1", "members").members.find((/** @type {any} */ it) => it.member === "alice@unimi");
  const { old, ...before } = alice().attrs;
  return atConsole(async (page) => {
    await open(page, "Members");
    await sees(page, "old=x");
    await tabTo(page, "Edit alice@unimi");
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").waitFor();
    await page.keyboard.press("End");
    await page.keyboard.type(", resercher");
    await tabTo(page, "Remove old");
    await page.keyboard.press("Enter");
    assert.match(await focused(page), /Add an attribute/);
    await page.keyboard.press("Enter");
    await page.keyboard.type("clearance");
    await tabTo(page, "Value of clearance");
    await page.keyboard.type("2");
    await tabTo(page, "Value of wards");
    await page.keyboard.type("c");
    assert.equal(await page.getByLabel("Value of id").inputValue(), "9007199254740993");
    await inspect(page, "member-edit");

    net.run("sn1", "amend", "alice", "--role", "staff");
    await page.keyboard.press("Enter");
    await sees(page, "Someone has changed alice@unimi meanwhile");
    await sees(page.getByRole("dialog"), "staff");
    await inspect(page, "member-overtaken");
    assert.equal(alice().attrs.old, old);
    await page.keyboard.press("Enter");
    await sees(page, 'did you mean "researcher"');
    await sees(page, "clearance=2");
    await page.keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "detached" });
    assert.match(await focused(page), /Edit alice@unimi/);
    assert.deepEqual(alice().attrs, { ...before, clearance: 2, wards: ["c"] });
    assert.deepEqual(alice().roles, ["researcher", "resercher", "staff"]);
    net.run("sn1", "amend", "alice", "--drop-role", "staff", "--drop-role", "resercher");
  });
});

test("an edit that the supernode may not make says why", () =>
  atConsole(async (page) => {
    net.run("sn1", "policy", "set", net.write("network", 'separate static "payer", "approver"'));
    await open(page, "Members");
    for (const [member, roles, why] of [
      ["bob@vu", "staff", /vouch/],
      ["milan@unimi", "payer, approver", /approver/],
    ]) {
      await press(page, `Edit ${member}`);
      await page.getByLabel("Roles").fill(String(roles));
      await press(page, "Save");
      await sees(page.getByRole("alert"), why);
      await press(page, "Cancel");
    }
  }));

test("it shows the ledger, and an item that has lost its replica", () =>
  atConsole(async (page) => {
    net.publish("alice", "cohort.csv", "x", "access { permit get }");
    net.run("alice", "place", "cohort.csv", "--replicas", "1");
    await open(page, "Health");
    await sees(page, "No item is short of replicas");
    await sees(page, "No loss of a voter");
    net.testnet("kill", "milan");
    await sees(page.getByRole("row", { name: "cohort.csv" }), "0 of 1");
    await inspect(page, "health");
  }));

test("the matrices show a wall as it goes up", () =>
  atConsole(async (page) => {
    await open(page, "Walls");
    await sees(page, "This network has no walls");
    const policy = 'dataset "bank-a" owned by "unimi" dataset "bank-b" owned by "purdue" conflict "bank-a" "bank-b"';
    net.run("sn1", "policy", "set", net.write("network", policy));
    net.publish("alice", "accounts", "x", "access { permit get }", "--dataset", "bank-a");
    net.run("bob", "get", "alice@unimi/accounts", "-o", `${net.dir}/accounts`);
    await page.getByRole("row", { name: "bob@vu granted denied" }).waitFor();
    await page.getByRole("row", { name: "bank-a allied conflict" }).waitFor();
    await inspect(page, "walls");
  }));

test("a card is lent, used and taken back, and the trail shows it", () =>
  atConsole(async (page) => {
    await open(page, "Cards");
    await sees(page, "No cards yet");
    const file = `${net.dir}/spare.card`;
    net.run("sn1", "card", "create", "spare-1", "--role", "researcher", "-o", file);
    await press(page, "Lend spare-1");
    await page.getByLabel("To", { exact: true }).fill("alice@unimi");
    await press(page, "Lend");
    await sees(page.getByRole("row", { name: "spare-1" }), "alice@unimi");
    await inspect(page, "cards");
    assert.throws(() => net.run("alice", "search"), { status: 4 });
    net.publish("bob", "rota", "x", "access { permit get }");
    net.run("alice", "get", "bob@vu/rota", "--card", file, "-o", `${net.dir}/rota`);
    await press(page, "Take back spare-1");
    await sees(page.getByRole("row", { name: "spare-1" }), "ready");
    await press(page, "Manage spare-1");
    await sees(page.getByRole("dialog"), "alice@unimi");
    await press(page, "Report lost");
    await sees(page, "It never works again");
    await press(page, "Report lost");
    await sees(page.getByRole("row", { name: "spare-1" }), "lost");

    await open(page, "Audit");
    await page.getByLabel("Item").fill("bob@vu/rota");
    await press(page, "Show");
    await sees(page.getByRole("row", { name: "alice@unimi" }), "card spare-1@unimi");
    await press(page, "Verify the trail");
    await sees(page, "trail is intact");
  }));

test("a card that an offline host honoured while nobody had it is an incident", () => {
  const file = `${net.dir}/unlent.card`;
  net.run("sn1", "card", "create", "spare-2", "--role", "researcher", "-o", file);
  net.publish("station", "protocol.pdf", "x", "access { permit get } offline { permit }");
  net.run("station", "offline");
  for (const name of ["sn1", "sn2", "sn3"]) net.testnet("kill", name);
  net.run("station", "stop");
  net.testnet("start", "station");
  net.run("station", "get", "protocol.pdf", "--card", file, "-o", `${net.dir}/protocol`);
  net.testnet("up");
  return atConsole(async (page) => {
    await open(page, "Audit");
    await sees(page.getByRole("row", { name: "spare-2" }), "Lent to nobody");
    await inspect(page, "audit");
  });
});
