// The node's page.

import { tray } from "./downloads.js";
import { items } from "./items.js";
import { node } from "./node.js";
import { policy } from "./policy.js";
import { acceptDrops, publish } from "./publish.js";
import { search } from "./search.js";
import { start } from "./shell.js";
import { usage } from "./usage.js";

start({ program: "phera-node", views: [search, publish, items, policy, usage, node], tray });
acceptDrops();
