// The supernode's console.

import { audit } from "./audit.js";
import { cards } from "./cards.js";
import { health } from "./health.js";
import { members } from "./members.js";
import { overview } from "./overview.js";
import { start } from "./shell.js";
import { walls } from "./walls.js";

start({ program: "phera-supernode", views: [overview, members, health, walls, cards, audit] });
