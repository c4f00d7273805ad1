// Publishing a folder, and looking inside one.

import assert from "node:assert/strict";
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { after, test } from "node:test";
import { drop, focused, inspect, launch, Net, open, press, saved, sees, tabTo, visit } from "./support.js";

const net = new Net(`
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "alice", org = "unimi" }, { name = "bob", org = "vu" }]`);
const browser = await launch();
after(() => browser.close());

/** @type {(who: string, use: (page: import("./support.js").Page) => Promise<void>) => Promise<void>} */
const as = (who, use) => visit(browser, net.run(who, "status").web, use);

/**
 * @param {string} name
 * @param {Record<string, string>} files
 */
function folderWith(name, files) {
  for (const [path, content] of Object.entries(files)) net.write(`${name}/${path}`, content);
  return `${net.dir}/${name}`;
}

/** @type {(folder: string, policy: string, ...more: string[]) => void} */
const publish = (folder, policy, ...more) =>
  net.run("alice", "publish", folder, "--policy", net.write("policy", policy), ...more);

/** @param {import("./support.js").Page} page */
async function untilNoUploadWaits(page) {
  for (let tries = 0; readdirSync(`${net.dir}/net/alice/scratch`).length > 0; tries++) {
    assert(tries < 1000, "an upload is left behind");
    await page.waitForTimeout(20);
  }
}

test("a dropped folder arrives whole, without its secrets and what it ignores", () => {
  const many = Object.fromEntries(Array.from({ length: 250 }, (_, at) => [`days/${at}.csv`, `day ${at}`]));
  const key = readFileSync(`${net.dir}/net/bob/member.key`, "latin1");
  const folder = folderWith("weather", { ...many, ".pheraignore": "*.tmp", "a.tmp": "x", "key.txt": key, nothing: "" });
  mkdirSync(`${folder}/empty`);
  for (const path of ["days/7.csv", "empty"]) utimesSync(`${folder}/${path}`, 1e9, 1e9);
  return as("alice", async (page) => {
    await sees(page, "Everything on the network");
    await drop(page, folder);
    await sees(page, "254 files");
    await page.getByLabel("Let readers search").check();
    await inspect(page, "publish-folder");
    await press(page, "Publish");
    await sees(page.getByRole("dialog"), "Left out “key.txt”");
    await inspect(page, "published-folder");
    await press(page, "Close");
    await sees(page, "2 folders and 2 files");

    const copy = `${net.dir}/weather-copy`;
    net.run("alice", "get", "weather", "-o", copy);
    assert.deepEqual(readdirSync(copy).sort(), [".pheraignore", "days", "empty", "nothing"]);
    for (const [path, content] of Object.entries(many)) assert.equal(readFileSync(`${copy}/${path}`, "utf8"), content);
    for (const path of ["days/7.csv", "empty"]) assert.equal(statSync(`${copy}/${path}`).mtimeMs, 1e12);
    assert.deepEqual(net.run("alice", "search", "249").items[0].paths, ["days/249.csv"]);
    await untilNoUploadWaits(page);
    await drop(page, folder);
    await page.getByRole("checkbox", { checked: true }).waitFor();
  });
});

test("a folder is chosen by keyboard, and asks before it replaces a file", () => {
  net.publish("alice", "notes", "a file", "");
  const folder = folderWith("notes", { "may/1.txt": "one" });
  return as("alice", async (page) => {
    // Early, since the browser takes a moment to start handing over its pickers.
    const chooser = page.waitForEvent("filechooser");
    await open(page, "Publish");
    await tabTo(page, "Choose a folder");
    await page.keyboard.press("Space");
    await (await chooser).setFiles(folder);
    await sees(page, "this becomes its next version");
    assert.match(await focused(page), /Name/);
    await page.keyboard.press("Enter");
    await sees(page.getByRole("dialog"), "was a file, and all of it is replaced");
    await page.keyboard.press("Escape");
    await page.getByRole("progressbar").waitFor({ state: "detached" });
    assert.equal(net.run("alice", "versions", "notes").versions.length, 1);
    await page.keyboard.press("Enter");
    await page.getByRole("dialog").waitFor();
    await tabTo(page, "Publish anyway");
    await page.keyboard.press("Enter");
    await page.getByRole("link", { name: "may" }).waitFor();
  });
});

test("an upload that is cancelled, fails or is abandoned leaves nothing behind", () => {
  const folder = folderWith("scans", { "a.dcm": "", "b.dcm": "b" });
  truncateSync(`${folder}/a.dcm`, 2e8);
  return as("alice", async (page) => {
    await sees(page, "Everything on the network");
    const session = await page.context().newCDPSession(page);
    const line = { offline: false, latency: 0, downloadThroughput: -1, uploadThroughput: 1e6 };
    await session.send("Network.emulateNetworkConditions", line);
    await drop(page, folder);
    await press(page, "Publish");
    await sees(page, /Sending: [1-9][\d.]* [kM]B of 200 MB/);
    await open(page, "My items");
    await open(page, "Publish");
    await inspect(page, "uploading");
    await press(page, "Cancel");
    await sees(page, "Cancelled");
    await untilNoUploadWaits(page);

    rmSync(`${folder}/a.dcm`);
    await press(page, "Publish");
    await sees(page, "cannot read “a.dcm”");

    await drop(page, folder);
    await sees(page, "1 file,");
    await page.getByLabel("Attributes").fill("year");
    await press(page, "Publish");
    await sees(page, "write KEY=VALUE");
    assert.equal(readdirSync(`${net.dir}/net/alice/scratch`).length, 1);
    await page.reload();
    await untilNoUploadWaits(page);
    assert.deepEqual(net.run("alice", "search", "scans").items, []);
  });
});

test("a reader accepts terms, browses by keyboard, and downloads a file and a sub-folder", () => {
  const files = { "README.md": "about", "raw/2026/rain10.csv": "wetter", "raw/2026/rain9.csv": "wet" };
  const policy = 'terms "ethics" "For research only." access { permit get accept "ethics" }';
  publish(folderWith("survey", files), policy, "--index-files");
  return as("bob", async (page) => {
    /** @param {string} name */
    const enter = async (name) => {
      await page.getByRole("link", { name, exact: true }).waitFor();
      await tabTo(page, `link "${name}"`);
      await page.keyboard.press("Enter");
      await page.getByRole("heading", { level: 1, name }).waitFor();
    };
    await enter("Shared with me");
    await enter("survey");
    await sees(page, "For research only.");
    await inspect(page, "folder-terms");
    await tabTo(page, "Accept and open");
    await page.keyboard.press("Enter");
    await enter("raw");
    await enter("2026");
    await sees(page, "2 files in version");
    assert.deepEqual(await page.locator("tbody .name").allInnerTexts(), ["rain9.csv", "rain10.csv"]);
    await inspect(page, "folder");
    await tabTo(page, "Download rain10.csv");
    assert.deepEqual(await saved(page, () => page.keyboard.press("Enter")), ["rain10.csv", "wetter"]);
    await page.goBack();
    await page.reload();
    const [name, archive] = await saved(page, () => press(page, "Download 2026"));
    assert.equal(name, "2026.tar");
    assert(archive.includes("2026/rain9.csv") && !archive.includes("README"));
    await page.getByRole("navigation", { name: "Breadcrumbs" }).getByRole("link", { name: "survey" }).click();
    await sees(page, "README.md");

    await open(page, "Search");
    await page.getByLabel("Words").fill("rain9");
    await press(page, "Search");
    await page.getByRole("link", { name: "raw/2026/rain9.csv" }).waitFor();
    await inspect(page, "search-paths");
    await page.getByRole("link", { name: "raw/2026/rain9.csv" }).click();
    await sees(page, "1 file of 2 names");

    net.run("alice", "policy", "set", "--item", "survey", net.write("policy", "access { permit list }"));
    await page.reload();
    await page.getByRole("alert").waitFor();
    await inspect(page, "folder-refused");
  });
});

test("every name stays text, and leads to its own file", () => {
  const names = ["<img src=x onerror=alert(1)>", "a#b?c=%2F&d+'\"", "two\nlines", "photo\u202egpj.exe", " `x` "];
  const folder = folderWith("odd", Object.fromEntries(names.map((name, at) => [`${name}/${name}`, `file ${at}`])));
  for (const byte of [0xe8, 0xe9]) {
    const inner = Buffer.concat([Buffer.from(`${folder}/caf`), Buffer.of(byte), Buffer.from("/in")]);
    mkdirSync(inner, { recursive: true });
    writeFileSync(Buffer.concat([inner, Buffer.from("/menu")]), `byte ${byte}`);
  }
  publish(folder, "access { permit get }");
  return as("bob", async (page) => {
    await page.getByRole("link", { name: "odd" }).click();
    await sees(page, "7 folders");
    await inspect(page, "folder-names");
    const download = () => page.locator("tbody button").click();
    for (const [at, name] of names.entries()) {
      const shown = name.replace("\n", "\\n").replace("\u202e", "\\u{202e}").trim();
      await page.getByRole("link", { name: shown }).click();
      await sees(page, "1 file in version");
      assert.equal((await saved(page, download))[1], `file ${at}`);
      assert.equal(await page.locator("main img, aside img").count(), 0);
      assert.equal(await page.getByRole("link", { name: "Save again" }).count(), 1);
      await page.goBack();
    }
    await page.getByRole("link", { name: "caf\ufffd" }).last().click();
    await page.getByRole("link", { name: "in", exact: true }).click();
    await sees(page, "menu");
    assert.equal((await saved(page, download))[1], "byte 233");
    await page.getByRole("link", { name: "caf\ufffd" }).click();
    await sees(page, "1 folder in version");
  });
});

test("a large folder is drawn a page at a time, and can be filtered and ordered", () => {
  const files = Array.from({ length: 1200 }, (_, at) => [`${at}.txt`, at === 700 ? "the largest" : ""]);
  publish(folderWith("large", Object.fromEntries(files)), "access { permit get }");
  return as("bob", async (page) => {
    await page.getByRole("link", { name: "large" }).click();
    await sees(page, "200 of 1,200");
    assert.equal(await page.locator("tbody tr").count(), 200);
    await page.getByLabel("Order").selectOption("Largest first");
    assert.equal(await page.locator("tbody .name").first().innerText(), "700.txt");
    await page.getByLabel("Filter").fill("1199");
    await page.reload();
    await sees(page, "1 file of 1,200 names");
  });
});
