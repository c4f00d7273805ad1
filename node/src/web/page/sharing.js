// The Share dialog: giving an item to a member or an organisation, and taking it back.

import { accessTo } from "./access.js";
import { get, post } from "./api.js";
import { fill, h } from "./dom.js";
import { splitItem } from "./format.js";
import { memberChooser } from "./members.js";
import { warningsOf } from "./opening.js";
import { link } from "./shell.js";
import {
  button,
  checkbox,
  dialog,
  failure,
  field,
  form,
  hint,
  input,
  live,
  notice,
  paged,
  refresh,
  row,
  submit,
} from "./widgets.js";

/** @typedef {NodeApi["ShareRow"]} Share */

const ownZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

/** As a date field spells it, in the browser's zone. */
const today = () => new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString().slice(0, 10);

/** @param {NodeApi["Reshared"]} report */
const outcomeOf = ({ changes, warnings }) => [...changes.map((it) => notice("good", it)), ...warningsOf(warnings)];

/**
 * @param {string} item
 * @param {HTMLElement} said Where the outcome is shown.
 */
function sharingForm(item, said) {
  const who = memberChooser("Share with");
  const role = input({ placeholder: "Any" });
  const until = input({ type: "date", min: today() });
  const put = checkbox("They may also write new versions");
  const element = form(
    async () => {
      fill(said);
      const request = {
        item,
        who: [who.box.value.trim()],
        role: role.value.trim() || undefined,
        put: put.box.checked,
        until: until.value || undefined,
        zone: ownZone(),
      };
      fill(said, outcomeOf(await post("/share", request).finally(refresh)));
      element.reset();
      who.box.focus();
    },
    who.element,
    row(field("Only with the role", role), field("Last day", until)),
    row(h("div", { class: "grow" }, put.element), submit("Share")),
  );
  return { element, focus: () => who.box.focus() };
}

/** @param {Share} share */
function termsOf({ put, role, until, zone, edited }) {
  const end = until && `until ${until}${zone && zone !== ownZone() ? ` (${zone})` : ""}`;
  const parts = [put ? "Read and write" : "Read", role && `with the role ${role}`, end];
  return h("div", {}, parts.filter(Boolean).join(", "), edited && hint("Its rule has been changed by hand."));
}

/**
 * @param {NodeApi["Shares"]} given
 * @param {(who: string) => void} remove
 */
function shareList({ shares }, remove) {
  /** @param {Share} share */
  const cells = (share) => [
    h("strong", {}, share.who.startsWith("@") ? `Everyone at ${share.who.slice(1)}` : share.who),
    termsOf(share),
    button("Remove", () => remove(share.who), { class: "danger", "aria-label": `Remove ${share.who}` }),
  ];
  return shares.length > 0 ? paged(["Who", "May", ""], shares, cells) : hint("Nobody yet.");
}

/** @param {string} item */
export function askToShare(item) {
  const said = h("div", { class: "outcome", "aria-live": "polite" });
  const sharing = sharingForm(item, said);
  /** @param {string} who */
  const remove = async (who) => {
    // Its button is about to go.
    sharing.focus();
    fill(said, await post("/unshare", { item, who: [who] }).then(outcomeOf, failure));
    said.scrollIntoView({ block: "nearest" });
    refresh();
  };
  const shares = live(
    () => get("/shares", { item }),
    (given) => shareList(given, remove),
    30,
  );
  dialog(`Share ${splitItem(item).path}`, (close) => [
    sharing.element,
    said,
    h("section", { class: "part", "aria-label": "Shared with" }, h("h3", {}, "Shared with"), shares),
    h("section", { class: "part", "aria-label": "Who has access" }, h("h3", {}, "Who has access"), accessTo(item)),
    h(
      "div",
      { class: "row last" },
      h("a", { href: link("policy", { item }) }, "Edit its policy"),
      button("Done", close),
    ),
  ]);
}
