// Checks of the page's modules, which the browser tests call. Each throws if it fails.
import { fromHex, fromText, join, toHex } from "../page/bytes.js";
import { decrypt } from "../page/chk.js";
import { Exchange } from "../page/exchange.js";
import { decodeResponse, encodeRequest } from "../page/frame.js";
import { parseLink } from "../page/link.js";
import { decodeNode } from "../page/node.js";
import { Key } from "../page/nostr.js";
import { openSink, pour } from "../page/save.js";
import { digest, sha256 } from "../page/sha256.js";
import { Signaller } from "../page/signal.js";
import { Tree } from "../page/tree.js";
import { zip } from "../page/zip.js";

/** @import { Bytes } from "../page/bytes.js" */
/** @import { Channel } from "../page/exchange.js" */
/** @import { Link } from "../page/node.js" */

/** @param {unknown} got @param {unknown} want @param {string} what */
function same(got, want, what) {
  if (JSON.stringify(got) !== JSON.stringify(want)) throw new Error(`${what}: got ${JSON.stringify(got)}; want ${JSON.stringify(want)}`);
}

/** @param {string} text */
function fromBase64(text) {
  const raw = atob(text);
  return new Uint8Array(raw.length).map((_, i) => raw.charCodeAt(i));
}

/** @param {string} name */
const vectors = async (name) => (await fetch(`/vectors/${name}.json`)).json();

/** @param {Pick<Link, "hash" | "key">} link */
const cid = ({ hash, key }) => toHex(hash) + (key ? `:${toHex(key)}` : "");

/** @param {string} text */
function tryParse(text) {
  try {
    return cid(parseLink(text).root);
  } catch {
    return null;
  }
}

/** Returns how many vectors it has checked. */
export async function codecs() {
  const [chk, nhash, nodes, frames] = await Promise.all(["chk", "nhash", "nodes", "frames"].map(vectors));
  for (const v of chk.chk) {
    const stored = fromHex(v.ciphertext), plain = await decrypt(stored, fromHex(v.key));
    same([toHex(await digest(stored)), plain && toHex(plain), await decrypt(stored, fromHex(v.hash))], [v.hash, v.plaintext, null], "a block");
  }
  for (const v of [...nhash.encode, ...nhash.decode]) same(tryParse(v.nhash ?? v.text), v.cid, v.name ?? "an nhash");
  for (const v of [...nodes.encode, ...nodes.decode]) {
    const node = decodeNode(fromHex(v.msgpack)), want = v.name === "node t=3" ? { t: 3, l: [] } : v.l ? v : v.node; // later releases write that type
    /** @param {{h: string, k?: string, n?: string, s: number, t: number}} l */
    const wanted = (l) => [l.h + (l.k ? `:${l.k}` : ""), l.n ?? "", l.s, l.t];
    same(node && [node.type, node.links.map((l) => [cid(l), l.name, l.size, l.type])], want && [want.t, want.l.map(wanted)], v.name);
  }
  for (const v of frames.frames) {
    const f = decodeResponse(fromHex(v.frame));
    same(f && [toHex(f.hash), toHex(f.data), f.index, f.count], v.type === 1 ? [v.h, v.d, v.i ?? 0, v.n ?? 1] : null, "a frame");
    if (v.type === 0 && "htl" in v) same(toHex(encodeRequest(fromHex(v.h), v.htl)), v.frame, "a request");
  }
  return chk.chk.length + nhash.decode.length + nodes.decode.length + frames.frames.length;
}

/** Returns what the captured events are read as. */
export async function signals() {
  const captured = await vectors("signalling"), read = [];
  for (const { event, decrypted } of captured.events) {
    if (!decrypted) {
      read.push(new Signaller().open(event));
      continue;
    }
    const key = new Key(fromHex(captured.test_secret_keys[event.tags[0][1]]));
    const session = JSON.parse(JSON.parse(decrypted).content).targetPeerId.split(":")[1], nonce = fromBase64(event.content).slice(1, 33);
    same([key.decrypt(event.pubkey, event.content), key.encrypt(event.pubkey, decrypted, nonce)], [decrypted, event.content], "an envelope");
    same([new Signaller(key).open(event), new Signaller(key, session).open({ ...event, content: `Ag${event.content.slice(2)}`.replace(/^(.{60})./, "$1+") })], [null, null], "a wrong envelope");
    read.push(new Signaller(key, session).open(event));
  }
  for (const junk of [null, 1, [], { tags: 5 }, { tags: [["l", "hello"]], pubkey: "x" }]) same(new Signaller().open(junk), null, "junk");
  return read.map((s) => (s?.hello ? "hello" : s?.offer?.slice(0, 3) ?? s?.candidates?.map((c) => c.slice(0, 11)).join())).join("|");
}

/** Returns the hashes of the first bytes of a pattern, for each length up to one. @param {number} most */
export const hashes = (most) => Array.from({ length: most }, (_, n) => toHex(sha256(Uint8Array.from({ length: n }, (_, i) => i))));

/** @type {Record<string, string>} in base64, by hash */
const blocks = {};

/** @param {string} link */
async function content(link) {
  Object.assign(blocks, await (await fetch("/blocks")).json());
  const tree = new Tree(async (hash) => fromBase64(blocks[toHex(hash)])), { root, path } = parseLink(link);
  return tree.content(await tree.survey(root, path), "");
}

/** Returns each path with the hash of its content, or what the user would be told. @param {string} link */
export async function read(link) {
  /** @type {{path: string, parts: Bytes[] | undefined}[]} */
  const all = [];
  try {
    for await (const item of await content(link)) {
      if (item instanceof Uint8Array) all.at(-1)?.parts?.push(item);
      else all.push({ path: item.path, parts: item.entry.children ? undefined : [] });
    }
  } catch (error) {
    return String(error);
  }
  return all.map(({ path, parts }) => (parts ? `${path}=${toHex(sha256(join(parts)))}` : `${path}/`)).join(" ");
}

/** Uploads an archive with more members than ZIP without its extension can count. @param {number} count */
export async function wideArchive(count) {
  async function* members() {
    const link = { hash: new Uint8Array(), key: null, type: 0, size: 0, name: "" };
    for (let i = 0; i < count; i++) yield { path: String(i), entry: { link, size: 0, files: 1, count: 1, height: 0 } };
  }
  const sink = await openSink("wide.zip", 0);
  await fetch("/archive", { method: "POST", body: sink && await pour(zip(members()), sink) });
}

/** Has a peer lie, one stay silent, and one send its fragments backwards and twice. */
export async function badPeers() {
  const exchange = new Exchange(), hash = sha256(fromText("abc")), banned = new Set();
  /** @param {string} name @param {[index: number, data: string][]} answer */
  const add = (name, answer) => {
    /** @type {Channel} */
    const channel = {
      readyState: "open", binaryType: "blob", onmessage: null,
      send: () => queueMicrotask(() => answer.forEach(([i, data]) => {
        const frame = join([fromHex("0184a168c420"), hash, fromHex("a164c401"), fromText(data), [0xa1, 0x69, i, 0xa1, 0x6e, 3]]);
        if (channel.onmessage) Reflect.apply(channel.onmessage, channel, [{ data: frame.buffer }]);
      })),
    };
    exchange.add(channel, false, () => banned.add(name));
  };
  add("liar", [[0, "a"], [1, "b"], [2, "x"]]);
  add("silent", []);
  add("honest", [[2, "c"], [2, "c"], [7, "x"], [1, "b"], [0, "a"]]);
  same([toHex(await exchange.get(hash)), [...banned], exchange.peers, exchange.waiting], ["616263", ["liar"], 2, false], "the exchange");
  exchange.close();
}

/** Saves through the dialog, for which a file of the origin's own stands in: once whole, once failing, once cancelled. */
export async function dialog() {
  const handle = await (await navigator.storage.getDirectory()).getFileHandle("picked", { create: true });
  /** @param {string} text @param {boolean} fail */
  const save = async (text, fail) => {
    const sink = await openSink("large", 2 ** 31);
    return sink ? pour((async function* () {
      yield fromText(text.repeat(9 << 20));
      if (fail) throw new Error("failed");
    })(), sink).catch(String) : "cancelled";
  };
  Object.assign(window, { showSaveFilePicker: async () => handle });
  const outcomes = [await save("a", false), await save("b", true)], file = await handle.getFile();
  Object.assign(window, { showSaveFilePicker: () => Promise.reject(new DOMException("", "AbortError")) });
  same([...outcomes, await save("c", false), file.size, await file.slice(0, 1).text()], [null, "Error: failed", "cancelled", 9 << 20, "a"], "the dialog");
}
