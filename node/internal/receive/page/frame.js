// The frames of hashtree's block exchange.
import { fromText, join } from "./bytes.js";
import { isBytes, isCount, unpackMap } from "./pack.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{hash: Bytes, data: Bytes, index: number, count: number}} Fragment */

const REQUEST = 0, RESPONSE = 1, MAX_HTL = 10, MAX_FRAGMENTS = 4096;

/** @param {Bytes} hash */
export const encodeRequest = (hash, htl = MAX_HTL) => join([[REQUEST, 0x82, 0xa1], fromText("h"), [0xc4, 32], hash, [0xa3], fromText("htl"), [htl]]);

/** Returns a whole block as its only fragment, and null for anything but a response. @param {Bytes} frame @returns {Fragment | null} */
export function decodeResponse(frame) {
  const fields = frame[0] === RESPONSE ? unpackMap(frame.subarray(1)) : null;
  const hash = fields?.get("h"), data = fields?.get("d"), index = fields?.get("i") ?? 0, count = fields?.get("n") ?? 1;
  return isBytes(hash) && hash.length === 32 && isBytes(data) && isCount(index) && isCount(count) && index < count && count <= MAX_FRAGMENTS ? { hash, data, index, count } : null;
}
