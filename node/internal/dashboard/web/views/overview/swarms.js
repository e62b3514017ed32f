import { call } from "../../api.js";
import { button, bytes, card, count, dialog, h, keyed, notify, sentence, setText } from "../../dom.js";
import { copyTicket, showTicket } from "../../ticket.js";

/**
 * @typedef {object} Swarm
 * @property {string} topic
 * @property {string} link
 * @property {string} [ticket]
 * @property {string} name
 * @property {"shared" | "joined"} role
 * @property {string} [path]
 * @property {boolean} [watch]
 * @property {"waiting" | "fetching" | "complete"} state
 * @property {boolean} complete
 * @property {number} peers
 * @property {number} size
 * @property {number} verified
 * @property {number} rate
 * @property {number} [version]
 * @property {string} [waiting]
 * @property {string} [url] at the gateway
 */

/** @param {import("../overview.js").Reach} reach */
export const reachRemark = (reach) => ({ machine: "It works only on this machine.", lan: "It works only on the local network.", internet: "" })[reach];

/** @param {Swarm} s */
function details(s) {
  const parts = [s.role + (s.watch ? " and watched" : "")];
  if (!s.link) parts.push("a topic");
  else if (!s.complete) parts.push(s.size ? `${Math.floor((100 * s.verified) / s.size)}% of ${bytes(s.size)}` : "size unknown");
  else if (s.size) parts.push(bytes(s.size));
  if (s.state === "fetching" && s.rate) parts.push(`${bytes(s.rate)}/s`);
  if (s.version) parts.push(`version ${s.version}`);
  return [...parts, count(s.peers, "peer"), ...(s.path ? [s.path] : [])].join(" · ");
}

/**
 * @param {() => void} changed
 * @returns {import("../overview.js").Card}
 */
export function swarmsCard(changed) {
  const list = h("ul", { className: "rows" });
  const empty = h("p", { className: "faint", hidden: true }, "None yet. Share something, or join a link.");
  const element = card("Swarms", "swarms", list, empty);
  let remark = "";

  /** @param {Swarm} s */
  function leave(s) {
    const loss = s.path ? "Its files stay where they are." : "Its content is no longer kept, unless it is also pinned.";
    const box = dialog(`Leave ${s.name}?`, [h("p", {}, loss)], [button("Leave", async () => {
      box.close();
      await call("leave", { topic: s.topic });
      notify(`left ${s.name}`);
      element.tabIndex = -1; // its row had the focus, and is about to go
      element.focus();
      changed();
    }, "primary")], "Stay");
  }

  /** @param {Swarm} s */
  function row(s) {
    const [name, state, facts, why] = [h("h3"), h("span"), h("p", { className: "faint" }), h("p", { className: "waiting" })];
    const bar = h("progress");
    const open = h("a", { className: "button", target: "_blank", rel: "noreferrer" }, "Open");
    const tickets = [button("Copy ticket", () => copyTicket(s.ticket ?? s.link)), button("QR code", () => showTicket(s.name, s.ticket ?? s.link, remark))];
    const actions = h("div", { className: "actions", role: "group" }, open, ...tickets, button("Leave", () => leave(s)));
    return {
      element: h("li", {}, h("div", { className: "line" }, h("div", { className: "actions" }, name, state), actions), bar, facts, why),
      /** @param {Swarm} now */
      update(now) {
        s = now;
        setText(name, (actions.ariaLabel = bar.ariaLabel = s.name));
        setText(state, s.state);
        setText(facts, details(s));
        setText(why, s.waiting ? sentence(s.waiting) : "");
        state.className = `tag ${s.state}`;
        Object.assign(bar, { className: s.state, hidden: !s.link, value: s.complete ? 1 : s.verified / (s.size || Infinity) });
        Object.assign(open, { hidden: !s.url, href: s.url ?? "" });
        for (const each of tickets) each.hidden = !s.link;
      },
    };
  }

  const show = keyed(list, (s) => s.topic, row);
  return {
    element,
    update({ swarms, status }) {
      remark = reachRemark(status.reach);
      empty.hidden = swarms.length > 0;
      show(swarms);
    },
  };
}
