// hashtree's WebRTC signalling, as Nostr events.
//
// Signatures of those that come are not checked. An envelope is signed by a throw-away key in
// any case, and nothing is granted on who a peer is: its blocks are checked against their hashes.
import { random, toHex } from "./bytes.js";
import { Key } from "./nostr.js";

/** @import { NostrEvent } from "./nostr.js" */
/** @typedef {{key: string, session: string, fullID: boolean}} Endpoint fullID says how it names itself, and needs us to */
/** @typedef {{from: Endpoint, hello?: true, offer?: string, candidates?: string[]}} Signal */

const KIND = 25050, LIFETIME = 300, MAX_AGE = 60, MAX_CANDIDATES = 64;

const now = () => Math.floor(Date.now() / 1000);
const expiration = () => ["expiration", String(now() + LIFETIME)];

/** @param {unknown} value @param {string} name @returns {unknown} */
const field = (value, name) => (typeof value === "object" && value ? Reflect.get(value, name) : undefined);

/** @param {unknown} value */
const text = (value) => (typeof value === "string" ? value : "");

/** @param {unknown} value @returns {unknown[]} */
const list = (value) => (Array.isArray(value) ? value : []);

/** One visit's name on the relays. */
export class Signaller {
  #key;
  #session;

  // Of two peers, the one whose session sorts lower makes the offer. This one sorts last, and so only ever answers.
  constructor(key = new Key(), session = "z".repeat(12) + toHex(random(8))) {
    this.#key = key;
    this.#session = session;
  }

  filters() {
    return [{ kinds: [KIND], "#p": [this.#key.public] }, { kinds: [KIND], "#l": ["hello"], since: now() - MAX_AGE }];
  }

  /** With a key it is a knock, which our nodes heed even when they have enough peers. @param {string} [to] */
  hello(to) {
    return this.#key.sign(KIND, [["l", "hello"], ["peerId", this.#session], ...to ? [["p", to]] : [], expiration()], "");
  }

  /** @param {Endpoint} to @param {{type: "answer", sdp: string} | {type: "candidates", candidates: RTCIceCandidateInit[]}} message */
  envelope(to, message) {
    const peerId = to.fullID ? `${this.#key.public}:${this.#session}` : this.#session, throwaway = new Key();
    const content = JSON.stringify({ ...message, targetPeerId: `${to.key}:${to.session}`, peerId });
    const seal = JSON.stringify({ pubkey: this.#key.public, kind: KIND, content, tags: [] });
    return throwaway.sign(KIND, [["p", to.key], expiration()], throwaway.encrypt(to.key, seal));
  }

  /** Returns null for an event that is malformed, is our own, or is for another. @param {unknown} event @returns {Signal | null} */
  open(event) {
    /** @param {string} name */
    const tag = (name) => text(list(list(field(event, "tags")).find((each) => list(each)[0] === name))[1]);
    const signer = text(field(event, "pubkey"));
    try {
      /** @type {Signal | null} */
      const signal = tag("l") === "hello"
        ? { from: { key: signer, session: tag("peerId"), fullID: false }, hello: true }
        : this.#unseal(JSON.parse(this.#key.decrypt(signer, text(field(event, "content")))));
      return signal && /^[0-9a-f]{64}$/.test(signal.from.key) && /^[!-9;-~]{1,64}$/.test(signal.from.session) && signal.from.key !== this.#key.public ? signal : null;
    } catch {
      return null;
    }
  }

  /** Reads both the flat form and the Rust daemon's nested one. @param {unknown} seal @returns {Signal | null} */
  #unseal(seal) {
    /** @type {unknown} */
    const m = JSON.parse(text(field(seal, "content")));
    if ((field(m, "targetPeerId") ?? field(m, "recipient")) !== `${this.#key.public}:${this.#session}`) return null;
    const key = text(field(seal, "pubkey")), id = text(field(m, "peerId")), fullID = id.startsWith(`${key}:`);
    const from = { key, session: fullID ? id.slice(key.length + 1) : id, fullID };
    if (field(m, "type") === "offer") return { from, offer: text(field(m, "sdp") ?? field(field(m, "offer"), "sdp")) };
    const all = [...list(field(m, "candidates")).slice(0, MAX_CANDIDATES), m, field(m, "candidate")];
    return { from, candidates: all.map((each) => text(field(each, "candidate")).replace(/^a=/, "")).filter(Boolean) };
  }
}
