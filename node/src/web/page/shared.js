// Other members' items that this member may see.

import { resultsOf } from "./found.js";
import { ownName } from "./shell.js";
import { empty } from "./widgets.js";

/** @type {import("./shell.js").View} */
export const shared = {
  name: "shared",
  title: "Shared with me",
  lead: "What other members let you see.",
  icon: "M18 3a3 3 0 1 0 0 6 3 3 0 0 0 0-6zM6 9a3 3 0 1 0 0 6 3 3 0 0 0 0-6zM18 15a3 3 0 1 0 0 6 3 3 0 0 0 0-6zM8.7 10.7l6.6-3.4M8.7 13.3l6.6 3.4",
  render() {
    const [name, org] = ownName()
      .split("@")
      .map((part) => JSON.stringify(part));
    return resultsOf(
      { word: [], where: `owner.name != ${name} or owner.org != ${org}`, role: [] },
      empty("Nothing is shared with you yet", `Ask a colleague to share it with ${ownName()}.`),
    );
  },
};
