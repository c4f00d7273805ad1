// The node's page.

import { tray } from "./downloads.js";
import { acceptDrops } from "./drops.js";
import { folder } from "./folder.js";
import { items } from "./items.js";
import { node } from "./node.js";
import { policy } from "./policy.js";
import { pick, publish } from "./publish.js";
import { search } from "./search.js";
import { shared } from "./shared.js";
import { start } from "./shell.js";
import { usage } from "./usage.js";

start({ program: "phera-node", views: [search, shared, items, publish, policy, usage, node, folder], tray });
acceptDrops(pick);
