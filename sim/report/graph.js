// Draws the swarm at the time that the slider shows.

/**
 * What graph.go writes. Times are in milliseconds, and a list that has one time is in its order.
 * @typedef {object} Graph
 * @property {number} end
 * @property {string[]} regions
 * @property {[region: number, bad: number][]} nodes
 * @property {[opened: number, closed: number, a: number, b: number, relayed: number][]} edges
 * @property {[at: number, node: number, online: number][]} states
 * @property {[at: number, node: number, item: number, thousandths: number][]} holdings
 * @property {[at: number, from: number, to: number, item: number][]} transfers
 * @property {[began: number, ended: number, node: number, item: number][]} fetches
 */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
function element(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${id}`);
  return found;
}

/** @type {Graph} */
const graph = JSON.parse(element("data", HTMLScriptElement).text);
const canvas = element("graph", HTMLCanvasElement);
const slider = element("time", HTMLInputElement);
const picker = element("item", HTMLSelectElement);
const button = element("play", HTMLButtonElement);
const caption = element("status", HTMLOutputElement);

const labelHeight = 22;
const playTime = 15000; // for the whole run

/**
 * Gives each region a disc, and fills it as a sunflower is filled.
 * @param {number} width
 * @param {number} height
 */
function place(width, height) {
  const columns = Math.min(graph.regions.length, Math.ceil(Math.sqrt((graph.regions.length * width) / height)));
  const cell = { x: width / columns, y: height / Math.ceil(graph.regions.length / columns) };
  const radius = Math.min(cell.x, cell.y - labelHeight) / 2 - 12;
  const discs = graph.regions.map((name, i) => ({
    name,
    x: cell.x * ((i % columns) + 0.5),
    y: cell.y * (Math.floor(i / columns) + 0.5) + labelHeight / 2,
    size: graph.nodes.filter(([region]) => region === i).length,
    filled: 0,
  }));
  const spots = graph.nodes.map(([region]) => {
    const disc = discs[region];
    const turn = disc.filled++;
    const out = radius * Math.sqrt((turn + 0.5) / disc.size);
    const angle = turn * Math.PI * (3 - Math.sqrt(5));
    return { x: disc.x + out * Math.cos(angle), y: disc.y + out * Math.sin(angle) };
  });
  const crowd = Math.max(...discs.map((disc) => disc.size));
  return { discs, spots, radius, dot: Math.max(1, Math.min(11, (0.45 * radius) / Math.sqrt(crowd))) };
}

/**
 * Returns how things stand at a time, for one item or, if that is -1, for any.
 * @param {number} time
 * @param {number} item
 */
function stateAt(time, item) {
  const nodes = graph.nodes.map(([, bad]) => ({ bad, online: 0, share: 0, fetching: false }));
  /** @type {Map<string, [node: number, share: number]>} */
  const latest = new Map();
  for (const [at, node, online] of graph.states) if (at <= time) nodes[node].online = online;
  for (const [at, node, of, thousandths] of graph.holdings) {
    if (at <= time && (item < 0 || of === item)) latest.set(`${node} ${of}`, [node, thousandths / 1000]);
  }
  for (const [node, share] of latest.values()) nodes[node].share = Math.max(nodes[node].share, share);
  for (const [began, ended, node, of] of graph.fetches) {
    nodes[node].fetching ||= began <= time && time < ended && (item < 0 || of === item);
  }
  const recent = time - Math.max(300, graph.end / 200);
  return {
    nodes,
    edges: graph.edges.filter(([opened, closed]) => opened <= time && time < closed),
    transfers: graph.transfers.filter(([at, , , of]) => recent < at && at <= time && (item < 0 || of === item)),
  };
}

function draw() {
  const pen = canvas.getContext("2d");
  if (!pen) return;
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const [has, moving, bad, none, faint, card] = ["s0", "s1", "s2", "none", "faint", "card"].map((name) => style.getPropertyValue(`--${name}`));
  const { discs, spots, radius, dot } = place(width, height);
  const now = stateAt(slider.valueAsNumber, Number(picker.value));

  /** @type {(pairs: number[][], colour: string, alpha: number, thickness: number) => void} */
  const lines = (pairs, colour, alpha, thickness) => {
    Object.assign(pen, { strokeStyle: colour, globalAlpha: alpha, lineWidth: thickness });
    const every = Math.ceil(pairs.length / 6000); // more would only be a slower grey
    for (let i = 0; i < pairs.length; i += every) {
      const [a, b] = pairs[i];
      pen.beginPath();
      pen.moveTo(spots[a].x, spots[a].y);
      pen.lineTo(spots[b].x, spots[b].y);
      pen.stroke();
    }
    pen.globalAlpha = 1;
  };
  lines(now.edges.map((edge) => edge.slice(2)), faint, Math.max(0.025, Math.min(0.5, 3 / Math.sqrt(now.edges.length))), 0.7);
  lines(now.transfers.map((transfer) => transfer.slice(1)), moving, 0.8, 1.4);

  now.nodes.forEach((node, i) => {
    /** @type {(colour: string, size: number, share: number) => void} */
    const slice = (colour, size, share) => {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.moveTo(spots[i].x, spots[i].y);
      pen.arc(spots[i].x, spots[i].y, size, -Math.PI / 2, 2 * Math.PI * (share - 0.25));
      pen.fill();
    };
    pen.globalAlpha = node.online ? 1 : 0.15;
    slice(node.fetching ? moving : card, dot * 1.2, 1);
    slice(node.bad ? bad : none, dot, 1);
    slice(has, node.bad ? dot / 2 : dot, node.share);
  });
  Object.assign(pen, { globalAlpha: 1, fillStyle: faint, textAlign: "center", font: "13px system-ui, sans-serif" });
  for (const disc of discs) pen.fillText(disc.name, disc.x, disc.y - radius - 16);

  const online = now.nodes.filter((node) => node.online).length;
  const whole = now.nodes.filter((node) => node.share === 1).length;
  caption.value = `at ${(slider.valueAsNumber / 1000).toFixed(1)} s: ${online} online, ${now.edges.length} connections, ${whole} with a whole copy`;
}

/** @type {number | undefined} */
let frame;

/** @param {boolean} on */
function play(on) {
  if (frame !== undefined) cancelAnimationFrame(frame);
  frame = undefined;
  button.textContent = on ? "Pause" : "Play";
  if (!on) return;
  const from = slider.valueAsNumber >= graph.end - 1 ? 0 : slider.valueAsNumber;
  const began = performance.now();
  const step = () => {
    const time = from + ((performance.now() - began) * graph.end) / playTime;
    slider.valueAsNumber = Math.min(time, graph.end);
    draw();
    if (time < graph.end) frame = requestAnimationFrame(step);
    else play(false);
  };
  step();
}

// It opens on the moment when half of all transfers have been made.
slider.max = String(graph.end);
slider.valueAsNumber = graph.transfers.at(graph.transfers.length / 2)?.[0] ?? graph.end;
for (const item of [...new Set(graph.fetches.map((fetch) => fetch[3]))].sort((a, b) => a - b)) {
  picker.add(new Option(`item ${item}`, String(item)));
}
slider.addEventListener("input", () => {
  play(false);
  draw();
});
picker.addEventListener("change", draw);
button.addEventListener("click", () => play(frame === undefined));
addEventListener("resize", draw);
draw();
