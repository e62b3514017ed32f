// SHA-256, HMAC and HKDF. A browser has its own only for https and localhost, and a page on the LAN is neither.
import { join, viewOf } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

/**
 * The first 32 bits after the point of a root of each of the first primes, in exact arithmetic.
 * @param {number} count @param {bigint} degree
 */
function rootsOfPrimes(count, degree) {
  /** @type {bigint[]} */
  const primes = [];
  for (let n = 2n; primes.length < count; n++) if (primes.every((p) => n % p)) primes.push(n);
  return Int32Array.from(primes, (prime) => {
    let root = 0n;
    for (let bit = 1n << 36n; bit; bit >>= 1n) if ((root | bit) ** degree <= prime << (32n * degree)) root |= bit;
    return Number(BigInt.asIntN(32, root));
  });
}

const INITIAL = rootsOfPrimes(8, 2n);
const K = rootsOfPrimes(64, 3n);
const W = new Int32Array(64);

/** @param {Int32Array} state @param {DataView} blocks */
function compress(state, blocks) {
  const w = W, k = K;
  for (let at = 0, end = blocks.byteLength; at < end; at += 64) {
    for (let i = 0; i < 16; i++) w[i] = blocks.getInt32(at + 4 * i);
    for (let i = 16; i < 64; i++) {
      const x = w[i - 15], y = w[i - 2];
      w[i] = (w[i - 16] + w[i - 7] | 0) + ((x >>> 7 | x << 25) ^ (x >>> 18 | x << 14) ^ x >>> 3) + ((y >>> 17 | y << 15) ^ (y >>> 19 | y << 13) ^ y >>> 10) | 0;
    }
    let a = state[0], b = state[1], c = state[2], d = state[3], e = state[4], f = state[5], g = state[6], h = state[7];
    for (let i = 0; i < 64; i++) {
      const t = h + ((e >>> 6 | e << 26) ^ (e >>> 11 | e << 21) ^ (e >>> 25 | e << 7)) + (g ^ e & (f ^ g)) + k[i] + w[i] | 0;
      const u = ((a >>> 2 | a << 30) ^ (a >>> 13 | a << 19) ^ (a >>> 22 | a << 10)) + (a & b | c & (a | b)) | 0;
      h = g; g = f; f = e; e = d + t | 0;
      d = c; c = b; b = a; a = t + u | 0;
    }
    state[0] += a; state[1] += b; state[2] += c; state[3] += d;
    state[4] += e; state[5] += f; state[6] += g; state[7] += h;
  }
}

/** @param {Bytes} data */
export function sha256(data) {
  const state = INITIAL.slice(), rest = data.length % 64, tail = new Uint8Array(rest < 56 ? 64 : 128);
  tail.set(data.subarray(data.length - rest));
  tail[rest] = 0x80;
  viewOf(tail).setBigUint64(tail.length - 8, BigInt(data.length) * 8n);
  compress(state, viewOf(data.subarray(0, data.length - rest)));
  compress(state, viewOf(tail));
  const sum = new Uint8Array(32);
  state.forEach((word, i) => viewOf(sum).setInt32(4 * i, word));
  return sum;
}

/** Is sha256, by the browser's own where there is one and the data is worth the trip. @param {Bytes} data */
export async function digest(data) {
  return crypto.subtle && data.length > 4096 ? new Uint8Array(await crypto.subtle.digest("SHA-256", data)) : sha256(data);
}

/** @param {Bytes} key of up to 64 bytes @param {Bytes} data */
export function hmac(key, data) {
  /** @param {number} mask */
  const padded = (mask) => Uint8Array.from({ length: 64 }, (_, i) => (key[i] ?? 0) ^ mask);
  return sha256(join([padded(0x5c), sha256(join([padded(0x36), data]))]));
}

/** @param {Bytes} secret @param {Bytes} salt @param {Bytes} info @param {number} length */
export function hkdf(secret, salt, info, length) {
  const key = hmac(salt, secret), blocks = [new Uint8Array()];
  for (let i = 1; 32 * (i - 1) < length; i++) blocks.push(hmac(key, join([blocks[i - 1], info, [i]])));
  return join(blocks).subarray(0, length);
}
