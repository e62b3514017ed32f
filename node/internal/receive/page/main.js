// The page: it reads the link in the URL's fragment, shows what that is, and saves it on a click.
import { toHex } from "./bytes.js";
import { Exchange } from "./exchange.js";
import { parseLink } from "./link.js";
import { openSink, pour } from "./save.js";
import { Swarm } from "./swarm.js";
import { count, duration, quote, saveAs, size, visible } from "./text.js";
import { Tree, walk } from "./tree.js";
import { zip } from "./zip.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Target } from "./link.js" */
/** @import { Entry, Placed } from "./tree.js" */

// In milliseconds.
const SHOW_EVERY = 250, EXPLAIN_AFTER = 4000, RATE_OVER = 5000;
const MAX_SHOWN = 200;

/** @template {HTMLElement} T @param {string} id @param {new () => T} type */
function element(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${id}`);
  return found;
}

/** Leaves text that is the same alone, so that a screen reader does not say it again. @param {string} id @param {string} text */
function say(id, text) {
  const at = element(id, HTMLElement);
  if (at.textContent !== text) at.textContent = text;
  at.hidden = false;
}

/** The ticket's relays and the query's. Those on loopback are for the sharer's own machine. @param {Target} target @param {URLSearchParams} query */
function chooseRelays(target, query) {
  const loopback = /^\w+:\/\/(127\.[\d.]+|localhost|\[::1\])(:|\/|$)/;
  const all = [...query.getAll("relay"), ...target.relays].filter((url) => /^wss?:\/\//.test(url)), far = all.filter((url) => !loopback.test(url));
  if (all.length === 0) throw new Error("This link does not say where to find a peer. Ask for the ticket that “peer share” prints, with WebRTC on.");
  return far.length > 0 && !loopback.test(location.href) ? far : all;
}

/** @param {Entry} top */
function showContents(top) {
  const list = element("entries", HTMLUListElement);
  /** @param {string[]} cells */
  const row = (...cells) => list.appendChild(document.createElement("li")).append(...cells.map((textContent) => Object.assign(document.createElement("span"), { textContent })));
  for (const { path, entry } of walk(top, "")) {
    if (list.children.length === MAX_SHOWN) return void row("", `and ${(top.count - 1 - MAX_SHOWN).toLocaleString("en")} more`);
    if (entry !== top) row(visible(path.slice(1)) + (entry.children ? "/" : ""), entry.target === undefined ? size(entry.size) : "symlink");
  }
}

/** Keeps the status and the progress bar up to date. */
class Meter {
  doing = "Looking for the content…";
  verified = 0;
  /** @type {number | null} once saving has begun */
  total = null;
  #moved = performance.now();
  #readings = [{ at: performance.now(), received: 0 }];
  #timer;

  /** @param {Swarm} swarm @param {Exchange} exchange */
  constructor(swarm, exchange) {
    this.#timer = setInterval(() => this.#show(swarm, exchange), SHOW_EVERY);
    say("status", this.doing);
  }

  close() {
    clearInterval(this.#timer);
    say("status", "");
    say("count", "");
  }

  /** @param {Swarm} swarm @param {Exchange} exchange */
  #show(swarm, { received, waiting, peers, cheated }) {
    const at = performance.now();
    if (!waiting || received !== this.#readings.at(-1)?.received) this.#moved = at;
    this.#readings = [...this.#readings.filter((reading) => at - reading.at < RATE_OVER), { at, received }];
    const why = cheated ? "A peer sent wrong bytes and was dropped, and no other has answered."
      : peers > 0 ? "No connected peer has sent the content. It may have changed, or be shared no more." : swarm.trouble();
    say("status", at - this.#moved < EXPLAIN_AFTER ? this.doing : `Waiting. ${why}`);
    if (this.total === null) return;
    const [first] = this.#readings, rate = (received - first.received) / Math.max(at - first.at, 1) * 1000;
    const left = rate > 0 ? `, ${duration((this.total - this.verified) / rate)} left` : "";
    say("count", `${size(this.verified)} of ${size(this.total)} verified, ${size(rate)}/s, ${count(peers, "peer")}${left}`);
    Object.assign(element("progress", HTMLProgressElement), { hidden: false, value: this.verified / Math.max(this.total, 1) });
  }

  /** @param {AsyncIterable<Placed | Bytes>} content */
  async *count(content) {
    for await (const item of content) {
      if (item instanceof Uint8Array) this.verified += item.length;
      yield item;
    }
  }
}

/** @param {AsyncIterable<Placed | Bytes>} content of one file */
async function* bytesOf(content) {
  for await (const item of content) if (item instanceof Uint8Array) yield item;
}

/** Waits for the user to ask for the content, and to say where it goes if the browser asks that. @param {string} file @param {Entry} top */
async function awaitSink(file, top) {
  const button = element("save", HTMLButtonElement);
  for (;;) {
    say("save", top.children ? "Save as ZIP" : "Save");
    button.focus();
    await new Promise((resolve) => { button.onclick = resolve; });
    button.hidden = true;
    const sink = await openSink(file, top.size);
    if (sink) return sink;
  }
}

/** Has the browser ask before the tab is closed. @param {Event} event */
const askFirst = (event) => event.preventDefault();

/** Returns the name that it saved under. @param {Target} target @param {Tree} tree @param {Meter} meter */
async function save(target, tree, meter) {
  const top = await tree.survey(target.root, target.path), name = saveAs(top.link.name) || toHex(top.link.hash).slice(0, 12);
  if (top.target !== undefined) throw new Error(`That is a symlink to ${quote(top.target)}. Ask for the file itself.`);
  say("summary", top.children ? `A folder of ${count(top.files, "file")}, ${size(top.size)}` : `A file of ${size(top.size)}`);
  element("contents", HTMLDetailsElement).hidden = top.count === 1;
  showContents(top);
  say("status", meter.doing = "");

  const file = top.children ? `${name}.zip` : name, sink = await awaitSink(file, top);
  Object.assign(meter, { doing: "Receiving. Keep this tab open.", total: top.size });
  addEventListener("beforeunload", askFirst);
  const content = meter.count(tree.content(top, name)), blob = await pour(top.children ? zip(content) : bytesOf(content), sink);
  if (blob) Object.assign(element("again", HTMLAnchorElement), { href: URL.createObjectURL(blob), download: file, hidden: false }).click();
  return file;
}

/** @param {Target} target */
async function receive(target) {
  if (!window.RTCPeerConnection) throw new Error("This browser has WebRTC turned off. Turn it on, use another browser, or use “peer get”.");
  const query = new URLSearchParams(location.search), relays = chooseRelays(target, query), exchange = new Exchange();
  const stun = query.getAll("stun").filter((server) => /^[\w.-]+(:\d{1,5})?$/.test(server));
  const swarm = new Swarm({ relays, stun, sharer: target.sharer, opened: (...peer) => exchange.add(...peer) }), meter = new Meter(swarm, exchange);
  say("name", visible(target.path.at(-1) ?? target.root.name) || "Shared content");
  const file = await save(target, new Tree((hash) => exchange.get(hash)), meter).finally(() => {
    for (const part of [meter, swarm, exchange]) part.close();
    element("progress", HTMLProgressElement).hidden = true;
    removeEventListener("beforeunload", askFirst);
  });
  say("status", `Every block is verified, and your browser is saving ${quote(file)}.`);
}

/** @param {string} text */
function unescaped(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a path may have a bare %
  }
}

const form = element("ask", HTMLFormElement), input = element("ticket", HTMLInputElement);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = /^\s*https?:\/\/.*?#(.*)/s.exec(input.value)?.[1] ?? encodeURIComponent(input.value).replaceAll("%2F", "/");
});
addEventListener("hashchange", () => location.reload());
try {
  if (location.hash) await receive(parseLink(unescaped(location.hash.slice(1))));
  else form.hidden = false;
} catch (error) {
  say("problem", error instanceof Error ? error.message : String(error));
  form.hidden = false;
}
if (!form.hidden) input.focus();
