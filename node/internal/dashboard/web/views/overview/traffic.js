import { bytes, card, h, keyed, setText, svg } from "../../dom.js";

/** @typedef {{protocol: string, bytes_sent: number, bytes_received: number}} Protocol */

const seconds = 60;
const leastScale = 16 << 10; // so that idle chatter does not fill the chart

function row() {
  const cells = [h("td"), h("td"), h("td")];
  return {
    element: h("tr", {}, ...cells),
    /** @param {Protocol} p */
    update: (p) => [p.protocol, bytes(p.bytes_received), bytes(p.bytes_sent)].forEach((text, i) => setText(cells[i], text)),
  };
}

/** @returns {import("../overview.js").Card} */
export function trafficCard() {
  const directions = /** @type {const} */ ([["bytes_received", "receiving"], ["bytes_sent", "sending"]]).map(([field, name]) => (
    { field, name, area: svg("path", { class: name }), label: h("span", { className: `tag ${name}` }) }
  ));
  const chart = svg("svg", { viewBox: `0 0 ${seconds} 1`, preserveAspectRatio: "none", role: "img", "aria-label": "The rates in the last minute" }, ...directions.map((d) => d.area));
  const [rows, peak] = [h("tbody"), h("span", { className: "faint" })];
  const table = h("table", {}, h("thead", {}, h("tr", {}, ...["Protocol", "Received", "Sent"].map((text) => h("th", {}, text)))), rows);
  const list = keyed(rows, (/** @type {Protocol} */ p) => p.protocol, row);
  /** @type {{at: number, totals: number[], rates: number[]}[]} */
  let samples = [];
  return {
    element: card("Traffic", "traffic", h("div", { className: "line" }, h("div", { className: "actions" }, ...directions.map((d) => d.label)), peak), chart, table),
    update({ traffic }) {
      list(traffic);
      const [at, last] = [performance.now() / 1000, samples.at(-1)];
      if (last && at - last.at < 0.5) return; // too short to give a rate
      const totals = directions.map((d) => traffic.reduce((sum, p) => sum + p[d.field], 0));
      const rates = totals.map((total, i) => (last ? Math.max(0, total - last.totals[i]) / (at - last.at) : 0));
      samples = [...samples.filter((s) => at - s.at <= seconds), { at, totals, rates }];
      const highest = Math.max(...samples.flatMap((s) => s.rates));
      setText(peak, `peak ${bytes(highest)}/s`);
      directions.forEach((d, i) => {
        const points = samples.map((s) => `${seconds - (at - s.at)} ${1 - (0.95 * s.rates[i]) / Math.max(highest, leastScale)}`);
        d.area.setAttribute("d", `M${seconds - (at - samples[0].at)} 1.1L${points.join("L")}H${seconds + 1}V1.1z`);
        setText(d.label, `${d.name} ${bytes(rates[i])}/s`);
      });
    },
  };
}
