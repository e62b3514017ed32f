// The first view: what the node shares and fetches, with whom, and what that takes.
import { call, poll } from "../api.js";
import { count, h, setText } from "../dom.js";
import { joinCard } from "./overview/join.js";
import { peersCard } from "./overview/peers.js";
import { shareCard } from "./overview/share.js";
import { storageCard } from "./overview/storage.js";
import { swarmsCard } from "./overview/swarms.js";
import { trafficCard } from "./overview/traffic.js";

/**
 * What /api/overview gives.
 * @typedef {object} Overview
 * @property {Status} status
 * @property {import("./overview/swarms.js").Swarm[]} swarms
 * @property {import("./overview/peers.js").Peer[]} peers
 * @property {import("./overview/traffic.js").Protocol[]} traffic
 * @property {number} free_bytes
 *
 * @typedef {object} Status
 * @property {string} id
 * @property {string} network
 * @property {Reach} reach
 * @property {number} uptime_seconds
 * @property {number} store_bytes
 * @property {number} cached_bytes
 * @property {number} quota
 * @property {string[]} [problems]
 *
 * @typedef {"machine" | "lan" | "internet"} Reach
 * @typedef {{element: HTMLElement, update?: (state: Overview) => void}} Card
 */

/** @param {number} seconds */
function duration(seconds) {
  if (seconds < 2 * 3600) return seconds < 120 ? count(seconds, "second") : count(Math.floor(seconds / 60), "minute");
  return seconds < 2 * 86400 ? count(Math.floor(seconds / 3600), "hour") : count(Math.floor(seconds / 86400), "day");
}

/** @type {import("../app.js").Mount} */
export function mount(root, signal) {
  const changed = () => refresh();
  const cards = [shareCard(changed, signal), joinCard(changed, signal), swarmsCard(changed), peersCard(), trafficCard(), storageCard(changed)];
  const [share, join, swarms, peers, traffic, storage] = cards.map((each) => each.element);
  const problems = h("p", { id: "problems", className: "card bad", role: "alert", hidden: true });
  const id = h("span", { className: "mono" });
  const about = h("span");
  root.append(problems, share, join, h("div", {}, swarms, storage), h("div", {}, peers, traffic), h("footer", { className: "faint" }, "Node ", id, about));
  const refresh = poll(async () => {
    /** @type {Overview} */
    const state = await call("overview");
    for (const each of cards) each.update?.(state);
    const { status } = state;
    problems.hidden = !status.problems;
    setText(problems, status.problems?.join("\n") ?? "");
    setText(id, status.id);
    setText(about, ` · network ${status.network} · up for ${duration(status.uptime_seconds)}`);
  }, signal);
}
