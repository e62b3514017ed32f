import { bytes, card, count, h, keyed, setText, svg } from "../../dom.js";

/**
 * @typedef {object} Peer
 * @property {string} id
 * @property {boolean} [stock]
 * @property {string} transport
 * @property {"direct" | "relayed"} path
 * @property {string} [addr]
 * @property {number} bytes_sent
 * @property {number} bytes_received
 * @property {number} send_rate
 * @property {number} receive_rate
 */

const [mostDrawn, mostLabelled] = [48, 12];
const idleRate = 1024; // what keeping a connection takes stays below this

/** Ids begin alike, so the end tells them apart. @param {Peer} p */
const short = (p) => (p.id.length > 8 ? `…${p.id.slice(-6)}` : p.id);

/** @param {Peer} p */
const rateOf = (p) => p.send_rate + p.receive_rate;

/** @typedef {{peer: Peer, at: number, of: number}} Place */

/** Draws a peer, and a line whose dashes move as most of the data does. */
function spoke() {
  const [line, dot, label, tip] = [svg("line", {}), svg("circle", {}), svg("text", {}), svg("title", {})];
  const element = svg("g", {}, tip, line, dot, label);
  return {
    element,
    /** @param {Place} place */
    update({ peer, at, of }) {
      const angle = (2 * Math.PI * at) / of - Math.PI / 6;
      const crowded = of > mostLabelled;
      const far = crowded && at % 2 ? 0.72 : 1;
      const [x, y] = [150 * far * Math.cos(angle), 68 * far * Math.sin(angle)];
      const busy = rateOf(peer) > idleRate;
      const flow = peer.send_rate > peer.receive_rate ? "sending" : "receiving";
      element.setAttribute("class", `${peer.path} ${busy ? flow : ""} ${peer.stock ? "stock" : ""}`);
      line.setAttribute("x2", `${x}`);
      line.setAttribute("y2", `${y}`);
      line.setAttribute("stroke-width", `${busy ? Math.min(5, 1.5 + 0.7 * Math.log10(rateOf(peer) / idleRate)) : 1.2}`);
      dot.setAttribute("r", crowded ? "5" : "8");
      dot.setAttribute("transform", `translate(${x} ${y})`);
      label.setAttribute("transform", `translate(${x} ${y < 0 ? y - 14 : y + 22})`);
      setText(label, crowded ? "" : short(peer));
      setText(tip, `${peer.id}\n${peer.addr ?? peer.path}`);
    },
  };
}

function row() {
  const cells = [h("td", { className: "mono" }), h("td"), h("td"), h("td")];
  return {
    element: h("tr", {}, ...cells),
    /** @param {Peer} p */
    update(p) {
      const texts = [short(p), p.transport + (p.path === "relayed" ? ", relayed" : ""), bytes(p.bytes_received), bytes(p.bytes_sent)];
      texts.forEach((text, i) => setText(cells[i], text));
      cells[0].title = `${p.id}\n${p.addr ?? p.path}`;
    },
  };
}

/** @returns {import("../overview.js").Card} */
export function peersCard() {
  const [spokes, rows, empty] = [svg("g", {}), h("tbody"), h("p", { className: "faint", hidden: true }, "No peer is connected.")];
  const map = svg("svg", { viewBox: "-200 -98 400 196", role: "img" }, spokes, svg("circle", { class: "self", r: 17 }), svg("text", { class: "self", y: 4 }, "you"));
  const table = h("table", {}, h("thead", {}, h("tr", {}, ...["Peer", "Over", "Received", "Sent"].map((text) => h("th", {}, text)))), rows);
  const draw = keyed(spokes, (/** @type {Place} */ place) => place.peer.id, spoke);
  const list = keyed(rows, (/** @type {Peer} */ p) => p.id, row);
  return {
    element: card("Peers", "peers", map, h("div", { className: "scroll" }, table), empty),
    update({ peers }) {
      const busiest = new Set([...peers].sort((a, b) => rateOf(b) - rateOf(a)).slice(0, mostDrawn));
      draw(peers.filter((p) => busiest.has(p)).map((peer, at) => ({ peer, at, of: busiest.size })));
      map.ariaLabel = `A map of this node and ${count(peers.length, "peer")}`;
      list(peers);
      empty.hidden = !(table.hidden = peers.length === 0);
    },
  };
}
