// A testnet of real daemons, and a browser that fails a test on any sign of trouble in a page.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

export const EXECUTABLE =
  process.env.PHERA_TESTNET ?? fileURLToPath(new URL("../../../target/debug/phera-testnet", import.meta.url));
/** Generous, since a wait ends as soon as its condition holds. */
const PATIENCE = 60_000;

export class Net {
  /** @param {string} topology */
  constructor(topology) {
    this.dir = mkdtempSync(join(tmpdir(), "phera-browser-"));
    process.on("exit", () => {
      this.testnet("down");
      rmSync(this.dir, { recursive: true });
    });
    this.testnet("up", this.write("topology.toml", topology));
  }

  /** @param {...string} args */
  testnet(...args) {
    const all = ["--dir", join(this.dir, "net"), "--json", ...args];
    return JSON.parse(execFileSync(EXECUTABLE, all, { encoding: "utf8", stdio: "pipe" }));
  }

  /**
   * Runs a command that must succeed, and returns its JSON.
   * @param {string} who
   * @param {...string} args
   */
  run(who, ...args) {
    return this.testnet(who.startsWith("sn") ? "supernode" : "node", who, ...args);
  }

  /**
   * @param {string} name
   * @param {string | Buffer} content
   */
  write(name, content) {
    mkdirSync(dirname(join(this.dir, name)), { recursive: true });
    writeFileSync(join(this.dir, name), content);
    return join(this.dir, name);
  }

  /**
   * @param {string} who
   * @param {string} name
   * @param {string | Buffer} content
   * @param {string} policy
   * @param {...string} more
   */
  publish(who, name, content, policy, ...more) {
    const [source, policyFile] = [this.write("source", content), this.write("policy", policy)];
    this.run(who, "publish", source, "--name", name, "--policy", policyFile, ...more);
  }
}

export function launch() {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));
  assert(executablePath, "there is no `chromium` on PATH; install it, or set CHROMIUM");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"], timeout: 3 * PATIENCE });
}

/**
 * Runs `use` on a page opened at `url`. No script may fail, run a dialog, or load from elsewhere.
 * @param {import("playwright-core").Browser} browser
 * @param {string} url
 * @param {(page: Page) => Promise<void>} use
 */
export async function visit(browser, url, use) {
  const context = await browser.newContext({ viewport: { width: 1180, height: 760 }, timezoneId: "Asia/Tokyo" });
  context.setDefaultTimeout(PATIENCE);
  /** @type {string[]} */
  const trouble = [];
  context.on("weberror", (error) => trouble.push(String(error.error().stack)));
  context.on("dialog", (dialog) => {
    if (dialog.type() !== "beforeunload") trouble.push(`a script ran: ${dialog.message()}`);
    void dialog.accept();
  });
  context.on("console", (line) => /Content Security Policy|Trusted/.test(line.text()) && trouble.push(line.text()));
  context.on("request", (request) => new URL(request.url()).hostname !== "127.0.0.1" && trouble.push(request.url()));
  const page = await context.newPage();
  try {
    await page.goto(url);
    await use(page);
  } catch (error) {
    console.error(trouble, await page.locator("body").innerText());
    throw error;
  } finally {
    await context.close();
  }
  assert.deepEqual(trouble, []);
}

/**
 * @param {Page} page
 * @param {string} title
 */
export async function open(page, title) {
  await page.getByRole("navigation", { name: "Views" }).getByRole("link", { name: title }).click();
  await page.getByRole("heading", { level: 1, name: title }).waitFor();
}

/**
 * Waits until the text is on the screen.
 * @param {Page | import("playwright-core").Locator} within
 * @param {string | RegExp} text
 */
export const sees = (within, text) => within.getByText(text).filter({ visible: true }).first().waitFor();

/**
 * @param {Page} page
 * @param {string} name
 */
export const press = (page, name) => page.getByRole("button", { name, exact: true }).last().click();

/**
 * What has the keyboard, as a screen reader would name it.
 * @param {Page} page
 */
export async function focused(page) {
  const focus = page.locator(":focus");
  return (await focus.count()) > 0 ? ((await focus.ariaSnapshot()).split("\n")[0] ?? "") : "";
}

/**
 * @param {Page} page
 * @param {string} name
 */
export async function tabTo(page, name) {
  for (let presses = 0; presses < 40; presses++) {
    await page.keyboard.press("Tab");
    if ((await focused(page)).includes(name)) return;
  }
  assert.fail(`the keyboard cannot reach ${name}`);
}

/**
 * The name and the content of the file that `act` has the browser save.
 * @param {Page} page
 * @param {() => Promise<void>} act
 * @returns {Promise<[string, string]>}
 */
export async function saved(page, act) {
  const [download] = await Promise.all([page.waitForEvent("download"), act()]);
  return [download.suggestedFilename(), readFileSync(await download.path(), "utf8")];
}

/**
 * Drops files or folders on the page, as a file manager does.
 * @param {Page} page
 * @param {...string} files
 */
export async function drop(page, ...files) {
  const session = await page.context().newCDPSession(page);
  for (const type of /** @type {const} */ (["dragEnter", "dragOver", "drop"])) {
    await session.send("Input.dispatchDragEvent", {
      type,
      x: 600,
      y: 60,
      data: { items: [], files, dragOperationsMask: 1 },
    });
  }
}

/**
 * Checks what is on the screen in the light at a desk, and in the dark on a phone: it must fit, and
 * break no rule of accessibility. With SCREENSHOTS set, pictures of both are kept in that folder.
 * @param {Page} page
 * @param {string} name
 */
export async function inspect(page, name) {
  await page.waitForFunction(() => !document.querySelector(".loading"));
  await page.evaluate(axe.source);
  for (const [look, width, colorScheme] of /** @type {const} */ ([
    ["phone", 360, "dark"],
    ["desk", 1180, "light"],
  ])) {
    await page.setViewportSize({ width, height: 760 });
    await page.emulateMedia({ colorScheme });
    const folder = process.env.SCREENSHOTS;
    if (folder) {
      mkdirSync(folder, { recursive: true });
      await page.screenshot({ path: join(folder, `${name}-${look}.png`), fullPage: true });
    }
    const overflow = await page.evaluate(() => document.documentElement.scrollWidth - window.innerWidth);
    assert(overflow <= 0, `${name} is ${overflow} pixels too wide for a ${look}`);
    /** @type {import("axe-core").AxeResults} */
    const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'], preload: false })");
    const broken = violations.map(({ id, nodes }) => `${id}: ${nodes[0]?.html} ${nodes[0]?.failureSummary}`);
    assert.deepEqual(broken, [], `${name} on a ${look}`);
  }
}
