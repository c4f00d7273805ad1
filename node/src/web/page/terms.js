// Terms that a reader must accept first.

import { Failure, get } from "./api.js";
import { h } from "./dom.js";
import { hint } from "./widgets.js";

/**
 * The terms that must be accepted, if that is why a request was refused.
 * @param {unknown} error
 * @param {{ item: string, role?: string[] }} asking
 * @returns {Promise<NodeApi["TermsOfUse"][]>}
 */
export async function termsBehind(error, asking) {
  if (!(error instanceof Failure && error.kind === "denied" && error.message.includes("--accept"))) return [];
  return (await get("/terms", asking).catch(() => ({ terms: [] }))).terms;
}

/** @param {NodeApi["TermsOfUse"][]} terms */
export const shownTerms = (terms) => [
  ...terms.flatMap(({ name, author, text }) => [
    h("strong", {}, `“${name}”, by ${author}`),
    h("blockquote", { class: "notice plain terms", tabindex: 0 }, text),
  ]),
  hint("Accepting signs these terms with your key, and their author can see that you did."),
];
