// Follows docs/tutorial-page.md: it runs that page's commands, and uses only the controls that it names.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { after, test } from "node:test";
import { drop, EXECUTABLE, inspect, launch, open, press, saved, sees, visit } from "./support.js";

const TUTORIAL = readFileSync(new URL("../../../docs/tutorial-page.md", import.meta.url), "utf8");
const [founding, joining, stopping] = [...TUTORIAL.matchAll(/```sh\n(.*?)```/gs)].map(([, commands]) => commands);

const cwd = mkdtempSync(join(tmpdir(), "phera-tutorial-"));
const terminal = { cwd, env: { ...process.env, PATH: dirname(EXECUTABLE) + delimiter + process.env.PATH } };
const browser = await launch();
after(() => browser.close());
process.on("exit", () => {
  spawnSync("bash", ["-c", stopping], terminal);
  rmSync(cwd, { recursive: true });
});

/**
 * Gives the login links that the commands print.
 * @param {string} commands
 */
function run(commands) {
  const printed = execFileSync("bash", ["-ec", commands], { ...terminal, encoding: "utf8", stdio: "pipe" });
  return [...new Set(printed.match(/http:\S+\/login\S+/g))];
}

/** @param {string} control */
function named(control) {
  assert(TUTORIAL.includes(`**${control}**`), `the tutorial does not name ${control}`);
  return control;
}

/**
 * @param {string} console Its login link.
 * @param {string} name
 */
async function invite(console, name) {
  let command = "";
  await visit(browser, console, async (page) => {
    await open(page, named("Members"));
    await press(page, named("Invite"));
    await page.getByLabel(named("Name"), { exact: true }).fill(name);
    await press(page, named("Make a ticket"));
    command = await page.getByText("phera-node join").innerText();
  });
  return command.replace("phera-node join ", "");
}

test("two organisations share a folder and withdraw it, by the pages alone", async () => {
  const [unimi, vu] = run(founding);
  const tickets = { ALICES_TICKET: await invite(unimi, "alice"), BOBS_TICKET: await invite(vu, "bob") };
  const [alices, bobs] = run(Object.entries(tickets).reduce((text, pair) => text.replace(...pair), joining));
  mkdirSync(join(cwd, "survey/2026"), { recursive: true });
  writeFileSync(join(cwd, "survey/2026/rainfall.csv"), "milan,920\n");

  await visit(browser, alices, (alice) =>
    visit(browser, bobs, async (bob) => {
      await sees(alice, "Everything on the network");
      await drop(alice, join(cwd, "survey"));
      await press(alice, named("Publish"));
      await sees(alice, "1 folder in version");
      await open(bob, named("Shared with me"));
      await sees(bob, "Nothing is shared with you yet");

      await press(alice, named("Share"));
      await alice.getByRole("combobox", { name: named("Share with") }).fill("bo");
      await alice.getByRole("option", { name: "bob@vu" }).click();
      await press(alice, "Share");
      const access = alice.getByRole("region", { name: named("Who has access") });
      await sees(access, "bob@vu");

      await bob.reload();
      await bob.getByRole("link", { name: "survey" }).click();
      await bob.getByRole("link", { name: "2026" }).click();
      const file = await saved(bob, () => press(bob, `${named("Download")} rainfall.csv`));
      assert.deepEqual(file, ["rainfall.csv", "milan,920\n"]);

      await press(alice, `${named("Remove")} bob@vu`);
      await access.getByText("bob@vu").first().waitFor({ state: "detached" });
      await bob.reload();
      await bob.getByRole("alert").waitFor();
      await open(bob, "Shared with me");
      await sees(bob, "Nothing is shared with you yet");

      await press(alice, named("Done"));
      await alice.getByRole("link", { name: named("Details") }).click();
      await sees(alice.locator("section", { hasText: named("Who has read it") }), "2026/rainfall.csv");
      await inspect(alice, "item-read");
    }),
  );
  run(stopping);
});
