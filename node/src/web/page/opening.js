// Asking before a change opens existing items to more readers.

import { h } from "./dom.js";
import { button, dialog, form, hint, notice, prose, row, submit } from "./widgets.js";

const MOST_NAMED = 20;

/** @param {string[]} warnings */
export const warningsOf = (warnings) => warnings.map((warning) => notice("warn", warning));

/** @typedef {{ opens: NodeApi["Opening"][], warnings: string[] }} Findings */

/** @param {Findings} findings */
function described({ opens, warnings }) {
  const named = opens.slice(0, MOST_NAMED).map(({ summary }) => summary);
  const intended = named.filter((summary) => !warnings.some((warning) => warning.includes(summary)));
  return [
    intended.map((summary) => h("p", {}, prose(summary))),
    warningsOf(warnings),
    opens.length > MOST_NAMED && hint(`In all, it opens items in ${opens.length} ways.`),
  ];
}

/**
 * @param {Findings} findings
 * @param {() => Promise<void>} act
 */
export function askBeforeOpening(findings, act) {
  dialog("Open these items?", (close) =>
    form(
      async () => {
        await act();
        close();
      },
      described(findings),
      row(button("Cancel", close), submit("Open them", "danger")),
    ),
  );
}

/**
 * Asks about an item's next version, if that opens the item or looks like a slip.
 * @param {Findings} findings
 * @returns {Promise<boolean>}
 */
export async function agreesTo(findings) {
  let isAgreed = findings.opens.length + findings.warnings.length === 0;
  if (isAgreed) return true;
  await dialog("Publish this version?", (close) =>
    form(
      async () => {
        isAgreed = true;
        close();
      },
      described(findings),
      row(button("Cancel", close), submit("Publish anyway", "danger")),
    ),
  );
  return isAgreed;
}
