// The Share dialog, and who has access.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { focused, inspect, launch, Net, open, press, sees, tabTo, visit } from "./support.js";

const net = new Net(`
supernode = [{ name = "sn1", org = "unimi" }]
node = [
  { name = "alice", org = "unimi" },
  { name = "bob", org = "vu", roles = ["nurse"] },
  { name = "bonnie", org = "vu" },
]`);
const browser = await launch();
after(() => browser.close());

/** @param {(page: import("./support.js").Page) => Promise<void>} use */
const asAlice = (use) =>
  visit(browser, net.run("alice", "status").web, async (page) => {
    await open(page, "My items");
    await use(page);
  });

/** @type {(who: string, name: string) => boolean} */
const finds = (who, name) => net.run(who, "search", name).items.length > 0;

test("an item is shared and withdrawn by keyboard alone", () => {
  net.publish("alice", "rota", "x", "");
  return asAlice(async (page) => {
    const { keyboard } = page;
    await sees(page, "rota");
    await tabTo(page, "Share rota");
    await keyboard.press("Enter");
    assert.match(await focused(page), /combobox "Share with"/);
    await keyboard.type("bo");
    await page.getByRole("option", { name: "bonnie@vu" }).waitFor();
    await keyboard.press("Escape");
    assert.equal(await page.getByRole("option").count(), 0);
    await keyboard.press("ArrowDown");
    await page.getByRole("option", { name: "bonnie@vu" }).waitFor();
    await keyboard.press("ArrowUp");
    await keyboard.press("ArrowDown");
    await page.getByRole("option", { name: "bob@vu", selected: true }).waitFor();
    await inspect(page, "share-choosing");
    await keyboard.press("Enter");
    await tabTo(page, "Last day");
    await keyboard.type("03312099");
    await tabTo(page, "They may also write");
    await keyboard.press("Space");
    await keyboard.press("Enter");
    await sees(page.getByRole("region", { name: "Shared with" }), /Read and write, until .*2099/);
    assert.deepEqual([finds("bob", "rota"), finds("bonnie", "rota")], [true, false]);
    // The day ends in the browser's zone, which is Tokyo's.
    assert.match(net.run("alice", "policy", "show", "--item", "rota").policy, /2099-03-31T15:00|\+09:00|Tokyo/);

    await keyboard.type("bob@vv\n");
    await sees(page.getByRole("alert"), "bob@vu");
    await tabTo(page, "Remove bob@vu");
    await keyboard.press("Enter");
    await sees(page, "Nobody yet");
    assert.match(await focused(page), /combobox "Share with"/);
    assert(!finds("bob", "rota"));
    await keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "detached" });
    assert.match(await focused(page), /Share rota/);
  });
});

test("it says who is still blocked, who is still let in, and on what condition", () => {
  const policy =
    'access { permit get when subject.org == owner.org  deny "not-her" get when subject.name == "bonnie" }';
  net.publish("alice", "charts", "x", policy);
  return asAlice(async (page) => {
    /** @type {(who: string, role?: string) => Promise<void>} */
    const share = async (who, role = "") => {
      await page.getByRole("combobox", { name: "Share with" }).fill(who);
      await page.getByLabel("Only with the role").fill(role);
      await press(page, "Share");
      await page.getByRole("button", { name: `Remove ${who}` }).waitFor();
    };
    await press(page, "Share charts");
    await share("bonnie@vu");
    await sees(page.locator("dialog .notice.warn"), "not-her");
    await share("@vu", "nurse");
    await sees(page.getByRole("region", { name: "Who has access" }).locator(".condition"), "nurse");
    await share("bob@vu");
    await press(page, "Remove bob@vu");
    await sees(page.locator("dialog .notice.warn"), /bob@vu.*still/);
    await inspect(page, "share");
    await press(page, "Done");

    await page.getByRole("combobox", { name: "Member" }).fill("bob@vu");
    await press(page, "Show");
    await sees(page.getByRole("row", { name: /charts.*nurse/ }), "read");
    await inspect(page, "items");
  });
});
