// Gets blocks from peers, and hands over none before it has the hash that was asked for.
//
// A peer that lacks a block says nothing. So a block is asked of the peer that last delivered,
// and of the next when that one falls silent or has passed it over.
import { equal, join, toHex } from "./bytes.js";
import { decodeResponse, encodeRequest } from "./frame.js";
import { digest } from "./sha256.js";
import { MAX_BLOCK } from "./tree.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {Pick<RTCDataChannel, "readyState" | "binaryType" | "onmessage" | "send">} Channel */

/**
 * @typedef {object} Peer
 * @property {Channel} channel
 * @property {() => void} ban
 * @property {number} heard when a fragment last came
 * @property {number} reached the turn of the latest request that it has answered
 * @property {number} held bytes of fragments
 */

/**
 * @typedef {object} Want
 * @property {Bytes} hash
 * @property {((block: Bytes) => void)[]} waiters
 * @property {Map<Peer, {turn: number, parts: Bytes[], missing: number, bytes: number}>} asked the last is the one that is waited for
 * @property {number} moved when it was last asked for, or a fragment came
 */

// In milliseconds: before another peer is asked, and before one is asked again.
const PATIENCE = 1500, ASK_AGAIN = 10_000;
const MAX_ASKED = 256, MAX_HELD = 64 << 20;

export class Exchange {
  /** @type {Peer[]} the best first */
  #peers = [];
  /** @type {Map<string, Want>} oldest first */
  #wants = new Map();
  /** @type {Want[]} those that wait for room */
  #queue = [];
  /** @type {Set<Want>} */
  #active = new Set();
  #turn = 0;
  #timer = setInterval(() => this.#tend(), PATIENCE / 6);

  /** Bytes that have come, before they are verified. */
  received = 0;
  /** A peer has sent wrong bytes. */
  cheated = false;

  get peers() {
    return this.#peers.length;
  }

  get waiting() {
    return this.#wants.size > 0;
  }

  close() {
    clearInterval(this.#timer);
  }

  /** @param {Channel} channel @param {boolean} first says that it is likely to have the content @param {() => void} ban */
  add(channel, first, ban) {
    const peer = { channel, ban, heard: 0, reached: 0, held: 0 };
    channel.binaryType = "arraybuffer";
    channel.onmessage = ({ data }) => data instanceof ArrayBuffer && this.#receive(peer, new Uint8Array(data));
    this.#peers.splice(first ? 0 : this.#peers.length, 0, peer);
    this.#tend();
  }

  /** Waits for as long as it takes. @param {Bytes} hash @returns {Promise<Bytes>} */
  get(hash) {
    const id = toHex(hash);
    /** @type {Want} */
    const want = this.#wants.get(id) ?? { hash, waiters: [], asked: new Map(), moved: 0 };
    if (!this.#wants.has(id)) this.#queue.push(want);
    this.#wants.set(id, want);
    this.#admit();
    return new Promise((resolve) => want.waiters.push(resolve));
  }

  #admit() {
    for (let want; this.#active.size < MAX_ASKED && (want = this.#queue.pop());) { // only listings queue, and their order is free
      this.#active.add(want);
      this.#ask(want);
    }
  }

  #tend() {
    for (const peer of this.#peers) if (peer.channel.readyState.startsWith("clos")) this.#remove(peer);
    for (const want of this.#active) this.#ask(want);
  }

  /** @param {Peer} peer */
  #remove(peer) {
    this.#peers = this.#peers.filter((other) => other !== peer);
    for (const want of this.#active) want.asked.delete(peer);
  }

  /** Asks a peer for a block, if it is time to. @param {Want} want */
  #ask(want) {
    const now = performance.now(), [last, request] = [...want.asked].at(-1) ?? [];
    const since = last && request ? Math.max(want.moved, last.reached > request.turn ? 0 : last.heard) : -Infinity;
    const fresh = this.#peers.find((peer) => !want.asked.has(peer)), peer = fresh ?? [...want.asked.keys()][0];
    if (peer?.channel.readyState !== "open" || now - since < (fresh ? PATIENCE : ASK_AGAIN)) return;
    const kept = want.asked.get(peer) ?? { parts: [], missing: 0, bytes: 0 };
    want.asked.delete(peer);
    want.asked.set(peer, { ...kept, turn: ++this.#turn });
    want.moved = now;
    peer.channel.send(encodeRequest(want.hash));
  }

  /** Joins one peer's fragments at a time, so that wrong bytes have one sender. @param {Peer} peer @param {Bytes} frame */
  async #receive(peer, frame) {
    const fragment = decodeResponse(frame), want = fragment && this.#wants.get(toHex(fragment.hash)), request = want?.asked.get(peer);
    if (!fragment || !want || !request || request.parts[fragment.index]) return;
    if (request.parts.length === 0) request.parts.length = request.missing = fragment.count;
    request.parts[fragment.index] = fragment.data;
    request.bytes += frame.length;
    peer.held += frame.length;
    this.received += fragment.data.length;
    peer.heard = want.moved = performance.now();
    if (fragment.count !== request.parts.length || request.bytes > MAX_BLOCK + (1 << 20) || peer.held > MAX_HELD) return this.#reject(peer);
    if (--request.missing > 0) return;
    const block = join(request.parts);
    if (!equal(await digest(block), want.hash)) return this.#reject(peer);
    peer.reached = Math.max(peer.reached, request.turn);
    if (!this.#active.delete(want)) return; // another peer was quicker
    this.#wants.delete(toHex(want.hash));
    for (const [other, { bytes }] of want.asked) other.held -= bytes;
    this.#peers.sort((a, b) => Number(b === peer) - Number(a === peer));
    for (const resolve of want.waiters) resolve(block);
    this.#admit();
  }

  /** @param {Peer} peer */
  #reject(peer) {
    this.cheated = true;
    this.#remove(peer);
    peer.ban();
    this.#tend();
  }
}
