// Reads tickets and nhash links. They hold a key, so no error quotes them.
import { toHex, toText } from "./bytes.js";
import { BLOB, DIR } from "./node.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Link } from "./node.js" */

/**
 * @typedef {object} Target
 * @property {Link} root
 * @property {string[]} path from the root to what is meant
 * @property {string[]} relays
 * @property {string} sharer its Nostr key in hexadecimal, or ""
 */

const ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATORS = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
const BECH32 = 1, BECH32M = 0x2bc830a3, MAX_LENGTH = 5000;

// The fields of a ticket, and of an nhash.
const LINK = 0, SHAPE = 1, NAME = 2, RELAY = 5, NOSTR = 6, HASHTREE = 1, MAX_RELAYS = 6;
const NHASH_HASH = 0, NHASH_KEY = 5;

const damaged = () => new Error("The link is damaged or cut short. Copy all of it again.");

/** @param {string} word @param {string} prefix @param {number} checksum */
function decodeBech32(word, prefix, checksum) {
  if (word.length > MAX_LENGTH) throw damaged();
  const values = [...word.slice(prefix.length + 1)].map((c) => ALPHABET.indexOf(c)), codes = [...prefix].map((c) => c.charCodeAt(0));
  const sum = [...codes.map((c) => c >> 5), 0, ...codes.map((c) => c & 31), ...values]
    .reduce((sum, value) => GENERATORS.reduce((next, g, i) => (sum >> 25 + i & 1 ? next ^ g : next), (sum & 0x1ffffff) << 5 ^ value), 1);
  if (values.includes(-1) || sum !== checksum) throw damaged();
  const bits = values.slice(0, -6).map((value) => value.toString(2).padStart(5, "0")).join("");
  return Uint8Array.from(bits.match(/.{8}/g) ?? [], (byte) => parseInt(byte, 2));
}

/** Returns the values of each type. @param {Bytes} payload */
function readFields(payload) {
  /** @type {Bytes[][]} */
  const fields = Array.from({ length: 256 }, () => []);
  for (let at = 0; at < payload.length; at += 2 + payload[at + 1]) {
    if (!(at + 2 + payload[at + 1] <= payload.length)) throw damaged();
    fields[payload[at]].push(payload.slice(at + 2, at + 2 + payload[at + 1]));
  }
  return fields;
}

/** @param {Bytes} payload @returns {Omit<Target, "path">} */
function readTicket(payload) {
  const fields = readFields(payload), [link] = fields[LINK], [shape] = fields[SHAPE], [name] = fields[NAME], [sharer] = fields[NOSTR];
  if (link?.length && link[0] !== HASHTREE) {
    throw new Error("This ticket is for something that changes, which a browser cannot receive. Use “peer get”, or ask for a ticket from a plain “peer share”.");
  }
  if ((link?.length !== 33 && link?.length !== 65) || !(shape?.length >= 3)) throw damaged();
  const size = shape.subarray(2).reduceRight((n, byte) => n * 128 + (byte & 127), 0);
  return {
    root: { hash: link.slice(1, 33), key: link.length > 33 ? link.slice(33) : null, type: shape[0] > DIR ? BLOB : shape[0], size, name: name ? toText(name) : "" },
    relays: fields[RELAY].slice(0, MAX_RELAYS).map(toText),
    sharer: sharer?.length === 32 ? toHex(sharer) : "",
  };
}

/** @param {Bytes} payload @returns {Omit<Target, "path">} */
function readNhash(payload) {
  const fields = payload.length === 32 ? [[payload]] : readFields(payload); // the older form is the hash alone
  const [hash] = fields[NHASH_HASH], key = fields[NHASH_KEY]?.[0] ?? null;
  if (hash?.length !== 32 || (key && key.length !== 32)) throw damaged();
  return { root: { hash, key, type: BLOB, size: 0, name: "" }, relays: [], sharer: "" };
}

/**
 * Reads a ticket or an nhash, with an optional /path after it. It forgives quotes, upper case and line breaks.
 * @param {string} text @returns {Target}
 */
export function parseLink(text) {
  const [first, ...path] = text.trim().replace(/^["'`<“‘](.*)["'`>”’]$/s, "$1").split("/");
  const word = first.replace(/[\s\p{Cf}]/gu, "").toLowerCase().replace(/^hashtree:/, "");
  if (word.startsWith("peer1")) return { ...readTicket(decodeBech32(word, "peer", BECH32M)), path: path.filter(Boolean) };
  if (word.startsWith("nhash1")) return { ...readNhash(decodeBech32(word, "nhash", BECH32)), path: path.filter(Boolean) };
  throw new Error("That is not a link that this page reads. Paste a ticket, which starts with peer1.");
}
