// The node's page.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";
import { inspect, launch, Net, open, press, saved, sees, tabTo, visit } from "./support.js";

const OPEN = "access { permit get } placement { permit }";
const BOOKS = `<library xmlns="urn:example:library" city="Milan"><loan><category>magazine</category><title>Issue 1</title>
  <reader><name>Borrower 1</name><address>1 Example Street</address></reader></loan></library>`;
const net = new Net(`
policy = 'dataset "bank-a" owned by "unimi"  dataset "bank-b" owned by "acme"  conflict "bank-a" "bank-b"'
supernode = [{ name = "sn1", org = "unimi" }]
node = [
  { name = "alice", org = "unimi", roles = ["researcher"], attrs = { country = "IT" } },
  { name = "bob", org = "vu", roles = ["researcher"], attrs = { country = "NL" } },
  { name = "amsterdam", org = "vu", attrs = { country = "NL" }, policy = "hosting { permit }" },
  { name = "slow", org = "acme", attrs = { country = "US" }, policy = "hosting { permit }", settings = { upload_limit = "100 KB" } },
]`);
const browser = await launch();
after(() => browser.close());

/** @type {(who: string, use: (page: import("./support.js").Page) => Promise<void>) => Promise<void>} */
const as = (who, use) => visit(browser, net.run(who, "status").web, use);

test("a new member is told what each empty view is for", () =>
  as("bob", async (page) => {
    await sees(page, "Nothing is shared with you yet");
    assert.equal(new URL(page.url()).search + new URL(page.url()).hash, "");
    assert.deepEqual(await page.context().cookies(), []);
    await open(page, "My items");
    await sees(page, "You have published nothing yet");
    await inspect(page, "items-empty");
    await open(page, "This node");
    await sees(page, "Attached to sn1@unimi");
    await inspect(page, "node");
  }));

test("a dropped file is published, placed after a preview, and removed", () =>
  as("alice", async (page) => {
    await sees(page, "Everything on the network");
    await page.evaluate(() => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File(["site,cases\nmilan,12\n"], "cohort.csv"));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    });
    await page.getByLabel("Name", { exact: true }).fill("trials/cohort.csv");
    await page.getByLabel("Attributes").fill("year");
    await page.getByLabel("Who may get it").selectOption("My organisation");
    await page
      .getByLabel("Policy", { exact: true })
      .fill('access { permit get }\nplacement { permit when host.country == "NL" }');
    await press(page, "Publish");
    await sees(page, "write KEY=VALUE");
    await inspect(page, "publish");
    await page.getByLabel("Attributes").fill("year=2026, topic=oncology");
    await press(page, "Publish");

    await sees(page, "Only this node has it");
    await press(page, "Place replicas");
    await page.getByRole("spinbutton").fill("2");
    await sees(page, "Only 1 of 2 replicas can be placed");
    await sees(page.getByRole("row", { name: "slow@acme" }), "passed over");
    await inspect(page, "placing");
    assert.equal(net.run("alice", "status", "trials/cohort.csv").wanted, 0);
    await page.getByRole("spinbutton").fill("1");
    await press(page, "Place");
    await sees(page.getByRole("row", { name: "amsterdam@vu" }), /^holds it/);
    net.run("bob", "get", "alice@unimi/trials/cohort.csv", "-o", `${net.dir}/copy`);
    assert.equal(readFileSync(`${net.dir}/copy`, "utf8"), "site,cases\nmilan,12\n");
    await sees(page.getByRole("row", { name: "bob@vu" }), "20 B");
    await inspect(page, "item");

    await press(page, "Remove");
    await page.getByRole("dialog").getByRole("button", { name: "Remove" }).click();
    await sees(page, "You have published nothing yet");
    assert.deepEqual(net.run("bob", "search").items, []);
  }));

test("searching, filtering and downloading work by keyboard alone", () => {
  net.publish("alice", "climate/rainfall.csv", "wet", OPEN, "--attr", "year=2026", "--attr", "region=Lombardy");
  net.publish("alice", "climate/rainfall-old.csv", "dry", OPEN, "--attr", "year=2019");
  net.publish("amsterdam", "genomes/panel.vcf", Buffer.alloc(2_400_000), OPEN, "--attr", "build=GRCh38");
  return as("bob", async (page) => {
    await sees(page, "3 items");
    await inspect(page, "search");
    await tabTo(page, "Words");
    await page.keyboard.type("rainfall\n");
    await sees(page, "2 items");
    await tabTo(page, "Filters");
    await page.keyboard.press("Enter");
    await tabTo(page, "Condition");
    await page.keyboard.type("year >\n");
    await page.getByRole("alert").waitFor();
    await page.keyboard.type(" 2020\n");
    await sees(page, "1 item");
    await tabTo(page, "Download");
    assert.deepEqual(await saved(page, () => page.keyboard.press("Enter")), ["rainfall.csv", "wet"]);

    await page.getByLabel("Owner’s organisation").fill("vu");
    await page.getByLabel("Size").selectOption("Under 1 MB");
    await page.keyboard.press("Enter");
    await sees(page, "Nothing matches");
    await page.goBack();
    await sees(page, "1 item");
  });
});

test("a download shows its progress, and cancelling ends it", () => {
  net.publish("slow", "scan.dcm", Buffer.alloc(40_000_000, 1), OPEN);
  return as("bob", async (page) => {
    await press(page, "Download slow@acme/scan.dcm");
    await sees(page, /[1-9][\d.]* [kM]B of 40 MB/);
    await inspect(page, "downloading");
    assert.equal(net.run("slow", "status").sending, 1);
    await press(page, "Cancel");
    for (let tries = 0; net.run("slow", "status").sending > 0; tries++) assert(tries < 1000, "it is still sent");
  });
});

test("terms are accepted before a download, which then counts against a quota and a wall", () => {
  const policy = `terms "ethics" "Use it for research only."
    access { permit get accept "ethics" limit 100 KB per week by subject }`;
  net.publish("alice", "ledger.csv", "x".repeat(85_000), policy, "--dataset", "bank-a");
  return as("bob", async (page) => {
    await press(page, "Download alice@unimi/ledger.csv");
    await sees(page, "Use it for research only.");
    await inspect(page, "terms");
    assert.deepEqual(net.run("bob", "usage").accepted, []);
    assert.equal((await saved(page, () => press(page, "Accept and download")))[1].length, 85_000);
    await press(page, "Close");
    await open(page, "Quotas and walls");
    for (const text of ["85 kB of 100 kB", "bank-b", "ethics"]) await sees(page, text);
    await inspect(page, "usage");
  });
});

test("the editor marks an error in place, and tries a reader before the policy is in force", () => {
  net.publish("alice", "notes.md", "notes", "");
  return as("alice", async (page) => {
    await open(page, "Policies");
    await page.getByLabel("Policy of").selectOption("notes.md");
    await sees(page, "An item’s policy says");
    const editor = page.getByLabel("Policy", { exact: true });
    const policy =
      'access {\n  permit "partners" get when "researcher" in subject.roles\n    limit 1 GB per day by subject\n}';
    await editor.fill(policy.replace("per day", "per dya"));
    await sees(page, "Line 3:");
    assert.equal(await page.locator(".marks u").textContent(), "dya");
    await inspect(page, "policy-error");

    await editor.fill(policy);
    await page.getByLabel("Reader").fill("bob@vu");
    await press(page, "Check");
    await sees(page, "No, bob@vu would be refused");
    await page.getByLabel("Roles").fill("researcher");
    await press(page, "Check");
    await sees(page, "Yes, bob@vu would get it");
    await inspect(page, "policy");
    assert.deepEqual(net.run("bob", "search", "notes").items, []);
    await press(page, "Put in force");
    await sees(page, "this opens notes.md to members of");
    await inspect(page, "policy-opening");
    assert.deepEqual(net.run("bob", "search", "notes").items, []);
    await press(page, "Open them");
    await sees(page, "This is in force.");
    assert.equal(net.run("bob", "search", "notes").items.length, 1);
  });
});

test("a document is published under a schema, whose view the check and the download both show", () => {
  const xsd = fileURLToPath(new URL("../../library/library.xsd", import.meta.url));
  const policy = 'access { permit get } view { namespace "urn:example:library" hide type Person }';
  net.run("alice", "schema", "add", "lib", xsd, "--policy", net.write("policy", policy));
  return as("alice", async (page) => {
    await open(page, "Publish");
    await page.getByLabel("Choose a file").setInputFiles(net.write("books.xml", BOOKS));
    await page.getByLabel("Schema").selectOption("lib");
    await press(page, "Publish");
    await page.getByRole("link", { name: "Edit policy" }).click();
    await page.getByLabel("Reader").fill("bob@vu");
    await press(page, "Check");
    await sees(page, "Only as a view, without");
    await page.goto(net.run("bob", "status").web);
    const [, text] = await saved(page, () => press(page, "Download alice@unimi/books.xml"));
    assert(!text.includes("Borrower"), text);
    await sees(page, "This is a view");
  });
});

test("another member's markup is shown as text, and its page is saved and not run", () => {
  const [markup, document] = ["<img src=x onerror=alert(1)>", "<script>alert(2)</script>"];
  const policy = `terms "t" "${markup}" access { permit get accept "t" }`;
  net.publish("amsterdam", `${markup}.html`, document, policy, "--attr", `note=${document}\u202etxt.exe`);
  return as("bob", async (page) => {
    await sees(page, `note=${document}\\u{202e}txt.exe`);
    await press(page, `Download amsterdam@vu/${markup}.html`);
    await sees(page.getByRole("blockquote"), markup);
    assert.equal((await saved(page, () => press(page, "Accept and download")))[1], document);
    const url = await page.getByRole("link", { name: "Save again" }).getAttribute("href");
    assert.equal((await saved(page, () => page.evaluate((to) => location.assign(to ?? ""), url)))[1], document);
    assert.equal(await page.locator("main img, main script, aside img").count(), 0);
  });
});

test("without the link it says how to log in, and it says when its daemon has gone", async () => {
  const login = new URL(net.run("bob", "status").web);
  await visit(browser, `${login.origin}/login?token=wrong`, async (page) => {
    await sees(page, "phera-node status");
    await inspect(page, "logged-out");
    await page.goto(login.href);
    await sees(page, "bob@vu");
    // Another daemon's page in the same browser leaves this login alone.
    await page.goto(net.run("alice", "status").web);
    await sees(page.getByRole("banner"), "alice@unimi");
    await page.goto(login.origin);
    await sees(page.getByRole("banner"), "bob@vu");
    net.run("bob", "stop");
    await sees(page, "The daemon does not answer");
  });
});
