// Editing the policy of the node or of an item, and trying it on a reader before it is in force.

import { get, post } from "./api.js";
import { fill, h } from "./dom.js";
import { policyEditor, STARTERS } from "./editor.js";
import { splitItem, typedList } from "./format.js";
import { askBeforeOpening, warningsOf } from "./opening.js";
import { link } from "./shell.js";
import {
  button,
  card,
  chips,
  code,
  failure,
  field,
  form,
  hint,
  input,
  notice,
  prose,
  row,
  submit,
  toastDone,
} from "./widgets.js";

const NODE_STARTERS = [
  {
    label: "Host for my organisation",
    text: "hosting {\n  permit when owner.org == host.org\n    limit 500 MB stored by owner\n}\n",
  },
  { label: "Share with my organisation", text: STARTERS[1]?.text ?? "" },
];

/**
 * What has been typed and not put in force, so that a look at another view loses nothing.
 * @type {Map<string | null, string>}
 */
const drafts = new Map();

/** @param {() => { policy: string, item: string | null }} draft */
function readerTrial(draft) {
  const member = input({ placeholder: "name@organisation", required: true, pattern: "[^@,= ]+@[^@,= ]+" });
  const [roles, attrs] = [input(), input()];
  return form(
    async () => {
      const described = [
        member.value,
        ...typedList(roles.value).map((role) => `role=${role}`),
        ...typedList(attrs.value),
      ];
      /** @type {NodeApi["Tried"]} */
      const tried = await post("/policy/try", { draft: draft(), reader: described.join(",") });
      return [
        tried.permitted
          ? notice("good", `Yes, ${member.value} would get it from this node.`)
          : notice("bad", `No, ${member.value} would be refused.`),
        tried.reasons.map((reason) => hint(prose(reason))),
        tried.permitted && tried.hidden.length > 0 && hint("Only as a view, without ", chips(tried.hidden)),
        tried.clauses.length > 0 && hint("Subject to ", chips(tried.clauses)),
      ];
    },
    hint("It tries the text above, as of now. Quotas, walls and other hosts may still refuse."),
    row(
      field("Reader", member),
      field("Roles", roles, "Such as researcher, staff"),
      field("Attributes", attrs, "Such as country=NL, clearance=2"),
    ),
    row(submit("Check", "")),
  );
}

const ORIGINS = {
  item: "from the item’s own policy",
  schema: "from its schema’s policy",
  node: "from this node’s policy",
  default: "by default",
};

/** @param {NodeApi["ShownPolicy"]} shown */
const blocksOf = ({ blocks }) =>
  blocks.map(({ block, from, text }) =>
    h(
      "details",
      {},
      h("summary", {}, code(block), ` ${ORIGINS[from]}`),
      h("pre", { class: "terms", tabindex: "0" }, text),
    ),
  );

/**
 * @param {string | null} item
 * @param {NodeApi["ShownPolicy"]} inForce
 */
function editing(item, inForce) {
  const editor = policyEditor({ label: "Policy", item, text: drafts.get(item) ?? inForce.policy });
  const state = hint();
  const applying = h("div", { class: "stack" }, blocksOf(inForce));
  const showState = () => {
    const isChanged = editor.text() !== inForce.policy;
    if (isChanged) drafts.set(item, editor.text());
    else drafts.delete(item);
    fill(state, isChanged ? "Changed, and not yet in force." : inForce.policy ? "This is in force." : "None is set.");
  };
  editor.element.addEventListener("input", showState);
  showState();
  const draft = () => ({ policy: editor.text(), item });
  /** @param {{ label: string, text: string }} starter */
  const offer = ({ label, text }) =>
    button(label, () => {
      editor.setText(text);
      showState();
    });
  const warnings = h("div", { class: "stack", "aria-live": "polite" });
  /** @param {{ policy: string, item: string | null }} sent */
  const putInForce = async (sent) => {
    /** @type {NodeApi["PolicyInForce"]} */
    const report = await post("/policy", sent);
    toastDone(report);
    fill(warnings, warningsOf(report.warnings));
    inForce.policy = sent.policy;
    showState();
    fill(applying, blocksOf(await get("/policy", { item })));
  };
  const saving = form(
    async () => {
      const sent = draft();
      /** @type {NodeApi["Rehearsed"]} */
      const rehearsed = await post("/policy/dry-run", sent);
      if (rehearsed.opens.length > 0) askBeforeOpening(rehearsed, () => putInForce(sent));
      else await putInForce(sent);
    },
    editor.element,
    !inForce.policy &&
      h("details", {}, h("summary", {}, "Start from an example"), row((item ? STARTERS : NODE_STARTERS).map(offer))),
    row(submit("Put in force"), state),
    warnings,
  );
  return { saving, applying, trial: readerTrial(draft) };
}

/**
 * @param {string | null} item
 * @param {NodeApi["Held"]} held
 */
function chooser(item, held) {
  const own = held.items.filter((it) => it.own);
  const select = h(
    "select",
    {},
    h("option", { value: "" }, "This node"),
    own.map((it) => h("option", { value: it.item, selected: it.item === item }, splitItem(it.item).path)),
  );
  select.addEventListener("change", () => {
    location.hash = link("policy", select.value ? { item: select.value } : undefined);
  });
  const help = item
    ? "An item’s policy says who may get it, and where its replicas may go."
    : "The node’s policy says what it hosts, whom it serves, where it reads from, and its items’ defaults.";
  return field("Policy of", select, help);
}

/** @type {import("./shell.js").View} */
export const policy = {
  name: "policy",
  title: "Policies",
  lead: "Your terms. A tighter policy also stops transfers that are running.",
  icon: "M12 3l8 3v6c0 4.5-3.2 7.8-8 9-4.8-1.2-8-4.5-8-9V6zM9 12l2 2 4-4",
  render(query) {
    const item = query.get("item");
    const element = h("div", { class: "stack" }, h("p", { class: "loading" }, "Loading…"));
    Promise.all([get("/items"), get("/policy", { item })]).then(
      ([held, inForce]) => {
        const { saving, applying, trial } = editing(item, inForce);
        fill(
          element,
          card("", chooser(item, held), saving),
          card("Would this reader get it?", trial),
          card("All that applies", applying),
        );
      },
      (error) => fill(element, failure(error)),
    );
    return element;
  },
};
