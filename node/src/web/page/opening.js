// Asking before a change opens existing items to more readers.

import { h } from "./dom.js";
import { button, dialog, form, hint, notice, prose, row, submit } from "./widgets.js";

const MOST_NAMED = 20;

/** @param {string[]} warnings */
export const warningsOf = (warnings) => warnings.map((warning) => notice("warn", warning));

/**
 * @param {{ opens: NodeApi["Opening"][], warnings: string[] }} findings
 * @param {() => Promise<void>} act
 */
export function askBeforeOpening({ opens, warnings }, act) {
  const named = opens.slice(0, MOST_NAMED).map(({ summary }) => summary);
  const intended = named.filter((summary) => !warnings.some((warning) => warning.includes(summary)));
  dialog("Open these items?", (close) =>
    form(
      async () => {
        await act();
        close();
      },
      intended.map((summary) => h("p", {}, prose(summary))),
      warningsOf(warnings),
      opens.length > MOST_NAMED && hint(`In all, it opens items in ${opens.length} ways.`),
      row(button("Cancel", close), submit("Open them", "danger")),
    ),
  );
}
