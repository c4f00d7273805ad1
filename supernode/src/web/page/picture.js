// The overlay as a picture: supernodes on a ring, each with its nodes fanned out behind it.

import { svg } from "./dom.js";
import { count } from "./format.js";

/** @typedef {{ x: number, y: number }} Point */
/** @typedef {SupernodeApi["SupernodeRow"]} Hub */
/** @typedef {SupernodeApi["MemberRow"]} Member */

const SPOKE = 105;
/** With more than this in all, names would overlap, and are left to the tooltips. */
const MOST_NAMED = 24;
const MOST_DRAWN_AT_A_HUB = 60;
const LONGEST_NAME = 14;

/** @type {(from: Point, angle: number, distance: number) => Point} */
const towards = (from, angle, distance) => ({
  x: from.x + Math.cos(angle) * distance * 1.35,
  y: from.y + Math.sin(angle) * distance,
});

/** @type {(from: Point, to: Point, kind: string) => Node} */
const line = (from, to, kind) => svg("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y, class: kind });

/** @param {string} name */
const clipped = (name) =>
  [...name].length > LONGEST_NAME ? `${[...name].slice(0, LONGEST_NAME - 1).join("")}…` : name;

/**
 * Where everything goes.
 * @param {Hub[]} hubs
 * @param {Member[]} members
 */
function layOut(hubs, members) {
  const isAlone = hubs.length === 1;
  const radius = isAlone ? 0 : 45 + hubs.length * 18;
  const fan = isAlone ? 2 * Math.PI : Math.min(Math.PI, (3.4 * Math.PI) / (hubs.length + 1));
  return hubs.map((hub, index) => {
    const angle = (2 * Math.PI * index) / hubs.length - (hubs.length === 2 ? Math.PI : Math.PI / 2);
    const at = towards({ x: 0, y: 0 }, angle, radius);
    const attached = members.filter((member) => member.supernode === hub.member);
    const drawn = attached.slice(0, MOST_DRAWN_AT_A_HUB);
    const leaves = drawn.map((member, place) => {
      const heading = angle + fan * ((place + 0.5) / drawn.length - 0.5);
      const distance = drawn.length > 12 ? SPOKE * (0.7 + 0.2 * (place % 3)) : SPOKE;
      return { member, heading, at: towards(at, heading, distance) };
    });
    return { hub, at, angle, leaves, attached: attached.length };
  });
}

/**
 * @param {ReturnType<typeof layOut>[number]["leaves"][number]} leaf
 * @param {Hub} hub
 * @param {boolean} isNamed
 */
function drawLeaf({ member, heading, at }, hub, isNamed) {
  const tone = member.status === "online" ? "good" : member.status === "offline" ? "warn" : "plain";
  const state = member.status === "elsewhere" ? `last attached to ${hub.member}` : member.status;
  const label = { x: at.x, y: at.y + (Math.sin(heading) > 0.1 ? 21 : -19), "text-anchor": "middle" };
  return svg(
    "g",
    { class: tone },
    svg("title", {}, `${member.member}: ${state}`),
    svg("circle", { cx: at.x, cy: at.y, r: isNamed ? 7 : 4 }),
    isNamed && svg("text", label, clipped(member.member.split("@")[0] ?? "")),
  );
}

/** @param {ReturnType<typeof layOut>[number]} placed */
function drawHub({ hub, at, attached }) {
  const state = hub.status === "up" ? "" : ` (${hub.status})`;
  return svg(
    "g",
    { class: `hub ${hub.status === "up" ? "good" : "bad"}` },
    svg("title", {}, `${hub.member}: ${hub.status}, with ${count(attached, "node")}`),
    hub.voter && svg("circle", { cx: at.x, cy: at.y, r: 20, class: "ring" }),
    svg("circle", { cx: at.x, cy: at.y, r: 14 }),
    svg("text", { x: at.x, y: at.y + 34, "text-anchor": "middle" }, clipped(hub.member) + state),
  );
}

/**
 * Only this supernode's own links are known, so only those are drawn as whole or broken.
 * @param {string} me
 * @param {Hub[]} supernodes
 * @param {Member[]} members
 */
export function picture(me, supernodes, members) {
  const hubs = supernodes.filter(({ status }) => !["retired", "revoked"].includes(status));
  const present = members.filter(({ status }) => ["online", "offline", "elsewhere"].includes(status));
  const placed = layOut(hubs, present);
  const points = placed.flatMap(({ at, leaves }) => [at, ...leaves.map((leaf) => leaf.at)]);
  const halfWidth = Math.max(260, ...points.map(({ x }) => Math.abs(x) + 70));
  const top = Math.min(0, ...points.map(({ y }) => y)) - 40;
  const height = Math.max(0, ...points.map(({ y }) => y)) + 50 - top;
  const own = placed.find(({ hub }) => hub.member === me);
  const up = hubs.filter(({ status }) => status === "up").length;
  return svg(
    "svg",
    {
      class: "picture",
      viewBox: `${-halfWidth} ${top} ${2 * halfWidth} ${height}`,
      width: halfWidth * 2.3,
      role: "img",
      "aria-label": `${up} of ${count(hubs.length, "supernode")} up, with ${count(present.length, "node")}`,
    },
    placed.map(({ hub, at }) => own && hub !== own.hub && line(own.at, at, hub.status === "up" ? "trunk" : "broken")),
    placed.map(({ hub, at, leaves }) =>
      leaves.map((leaf) => line(at, leaf.at, leaf.member.status === "offline" || hub.status !== "up" ? "broken" : "")),
    ),
    placed.map(({ hub, leaves }) => leaves.map((leaf) => drawLeaf(leaf, hub, present.length <= MOST_NAMED))),
    placed.map(drawHub),
  );
}
