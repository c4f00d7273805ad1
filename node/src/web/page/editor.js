// A policy editor that marks problems where they are, as the daemon finds them.

import { post } from "./api.js";
import { fill, h } from "./dom.js";
import { failure, prose } from "./widgets.js";

const PAUSE_MILLISECONDS = 250;

export const STARTERS = [
  { label: "Only me", text: "access { permit get when subject.name == owner.name and subject.org == owner.org }\n" },
  { label: "My organisation", text: 'access {\n  permit "colleagues" get when subject.org == owner.org\n}\n' },
  {
    label: "Researchers, up to 1 GB a day each",
    text: 'access {\n  permit "researchers" get when "researcher" in subject.roles\n    limit 1 GB per day by subject\n}\n',
  },
  { label: "Every member, with replicas anywhere", text: "access { permit get }\nplacement { permit }\n" },
];

/** @param {NodeApi["Problem"]} problem */
const toneOf = (problem) => (problem.severity === "error" ? "bad" : "warn");

/**
 * The daemon's columns count characters, while JavaScript's strings count UTF-16 units.
 * @param {string} line
 * @param {number | null} column
 */
const offsetIn = (line, column) => [...line].slice(0, (column ?? 1) - 1).join("").length;

/**
 * @param {string} line
 * @param {NodeApi["Problem"] | undefined} problem
 */
function markedLine(line, problem) {
  if (!problem) return h("div", {}, line);
  const start = offsetIn(line, problem.column);
  const word = line.slice(start).match(/^("[^"]*"?|[\p{L}\p{N}_.-]+|.)/u)?.[0] ?? " ";
  return h("div", { class: toneOf(problem) }, line.slice(0, start), h("u", {}, word), line.slice(start + word.length));
}

/** @param {{ label: string, item: string | null, text?: string }} options `item` is null for the node's own policy. */
export function policyEditor({ label, item, text = "" }) {
  const area = h("textarea", { "aria-label": label, spellcheck: "false", autocapitalize: "off" });
  const marks = h("div", { class: "marks", "aria-hidden": "true" });
  const listed = h("div", { class: "problems", "aria-live": "polite" });
  /** @type {number | undefined} */
  let timer;

  /** @param {NodeApi["Problem"][]} problems */
  const mark = (problems) => {
    const lines = area.value.split("\n");
    fill(
      marks,
      lines.map((line, at) =>
        markedLine(
          line,
          problems.find((problem) => problem.line === at + 1),
        ),
      ),
    );
  };
  /** @param {NodeApi["Problem"]} problem */
  const goTo = ({ line, column }) => {
    const before = area.value.split("\n").slice(0, line ?? 1);
    const at = offsetIn(before.pop() ?? "", column) + before.reduce((sum, it) => sum + it.length + 1, 0);
    area.focus();
    area.setSelectionRange(at, at);
  };
  /** @param {NodeApi["Problem"]} problem */
  const entry = (problem) =>
    h(
      "button",
      { type: "button", class: toneOf(problem), onclick: () => goTo(problem) },
      problem.line !== null && h("strong", {}, `Line ${problem.line}: `),
      prose(problem.message),
    );
  const check = async () => {
    const policy = area.value;
    /** @type {NodeApi["Review"] | Error} */
    const review = await post("/policy/check", { policy, item }).catch((error) => error);
    if (policy !== area.value) return;
    if (review instanceof Error) return fill(listed, failure(review));
    area.ariaInvalid = String(!review.valid);
    mark(review.problems);
    fill(listed, review.problems.map(entry));
  };
  const onChange = () => {
    mark([]);
    clearTimeout(timer);
    timer = window.setTimeout(check, PAUSE_MILLISECONDS);
  };
  /** @param {string} replacement */
  const setText = (replacement) => {
    area.value = replacement;
    onChange();
  };

  area.addEventListener("input", onChange);
  setText(text);
  return {
    element: h("div", { class: "stack" }, h("div", { class: "editor" }, marks, area), listed),
    text: () => area.value,
    setText,
  };
}
