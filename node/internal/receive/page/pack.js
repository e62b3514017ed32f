// Reads MessagePack, in which hashtree's nodes and frames are written.
import { toText, viewOf } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

const MAX_DEPTH = 64;

class Reader {
  at = 0;

  /** @param {Bytes} bytes */
  constructor(bytes) {
    this.bytes = bytes;
  }

  /** @param {number} count */
  take(count) {
    if (count > this.bytes.length - this.at) throw new RangeError("it is cut short");
    return this.bytes.subarray(this.at, this.at += count);
  }

  /** @param {number} size in bytes */
  uint(size) {
    return this.take(size).reduce((n, byte) => n * 256 + byte, 0);
  }

  /** @param {number} count @param {number} depth */
  array(count, depth) {
    const items = [];
    while (items.length < count) items.push(this.value(depth + 1));
    return items;
  }

  /** @param {number} count @param {number} depth */
  map(count, depth) {
    const map = new Map();
    while (count-- > 0) map.set(this.value(depth + 1), this.value(depth + 1));
    return map;
  }

  /** @param {number} depth @returns {unknown} */
  value(depth) {
    const tag = this.uint(1);
    if (depth > MAX_DEPTH || tag === 0xc1) throw new RangeError("it is no MessagePack");
    if (tag < 0x80) return tag;
    if (tag < 0x90) return this.map(tag & 15, depth);
    if (tag < 0xa0) return this.array(tag & 15, depth);
    if (tag < 0xc0) return toText(this.take(tag & 31));
    if (tag < 0xc4) return tag === 0xc0 ? null : tag === 0xc3;
    if (tag < 0xc7) return this.take(this.uint(1 << tag - 0xc4));
    if (tag < 0xca) return void this.take(this.uint(1 << tag - 0xc7) + 1); // an extension
    if (tag < 0xcc) return tag === 0xca ? viewOf(this.take(4)).getFloat32(0) : viewOf(this.take(8)).getFloat64(0);
    if (tag < 0xd0) return this.uint(1 << tag - 0xcc);
    if (tag < 0xd4) return this.take(1 << tag - 0xd0).reduce((n, byte, i) => n * 256 + (i ? byte : byte << 24 >> 24), 0);
    if (tag < 0xd9) return void this.take((1 << tag - 0xd4) + 1);
    if (tag < 0xdc) return toText(this.take(this.uint(1 << tag - 0xd9)));
    if (tag < 0xde) return this.array(this.uint(2 << tag - 0xdc), depth);
    if (tag < 0xe0) return this.map(this.uint(2 << tag - 0xde), depth);
    return tag - 256;
  }
}

/**
 * Returns the map that bytes are, with nothing after it, or else null. Its byte strings share their memory.
 * @param {Bytes} bytes @returns {Map<unknown, unknown> | null}
 */
export function unpackMap(bytes) {
  if (bytes[0] >> 4 !== 8 && bytes[0] >> 1 !== 0xde >> 1) return null;
  const reader = new Reader(bytes);
  try {
    const value = reader.value(0);
    return value instanceof Map && reader.at === bytes.length ? value : null;
  } catch {
    return null;
  }
}

/** @param {unknown} value @returns {value is Bytes} */
export const isBytes = (value) => value instanceof Uint8Array;

/** @param {unknown} value @returns {value is number} */
export const isCount = (value) => Number.isInteger(value) && Number(value) >= 0;
