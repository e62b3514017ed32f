// hashtree's encryption: AES-256-GCM with a zero nonce, under a key that derives from the plaintext's hash.
//
// That hash is checked, which proves all that GCM's tag would. So the tag is dropped, and
// what is left is AES-CTR, which is short enough to have here for pages without crypto.subtle.
import { equal, fromText, viewOf } from "./bytes.js";
import { digest, hkdf } from "./sha256.js";

/** @import { Bytes } from "./bytes.js" */

const TAG_SIZE = 16;
const FIRST_COUNTER = 2; // GCM keeps 1 for the tag

/** Multiplies by 2 in AES's field. @param {number} x */
const double = (x) => (x << 1 ^ (x >> 7) * 0x1b) & 0xff;

const S = new Uint8Array(256).fill(0x63);
{
  const powers = [1]; // of 3, which run through the field
  for (let i = 0; i < 255; i++) powers.push(powers[i] ^ double(powers[i]));
  for (let i = 0; i < 255; i++) {
    const inverse = powers[255 - i], spread = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;
    S[powers[i]] = spread ^ spread >> 8 ^ 0x63;
  }
}

// A round's substitution and mixing for each byte of a column.
const [T0, T1, T2, T3] = [0, 8, 16, 24].map((turn) => Int32Array.from(S, (s) => {
  const column = double(s) << 24 | s << 16 | s << 8 | double(s) ^ s;
  return column >>> turn | column << 32 - turn;
}));

/** @param {number} a @param {number} b @param {number} c @param {number} d */
const substitute = (a, b, c, d) => S[a >>> 24] << 24 | S[b >>> 16 & 255] << 16 | S[c >>> 8 & 255] << 8 | S[d & 255];

/** @param {Bytes} key */
function roundKeys(key) {
  const k = new Int32Array(60);
  for (let i = 0; i < 8; i++) k[i] = viewOf(key).getInt32(4 * i);
  for (let i = 8; i < k.length; i++) {
    let t = i % 8 ? k[i - 1] : k[i - 1] << 8 | k[i - 1] >>> 24;
    if (i % 4 === 0) t = substitute(t, t, t, t);
    k[i] = k[i - 8] ^ t ^ (i % 8 ? 0 : 1 << 23 + i / 8);
  }
  return k;
}

/** @param {Bytes} key @param {Bytes} data */
function aesCTR(key, data) {
  const k = roundKeys(key), out = new Uint8Array(Math.ceil(data.length / 16) * 16), view = viewOf(out);
  out.set(data);
  for (let at = 0, counter = FIRST_COUNTER; at < out.length; at += 16, counter++) {
    let a = k[0], b = k[1], c = k[2], d = k[3] ^ counter;
    for (let i = 4; i < 56; i += 4) {
      const p = T0[a >>> 24] ^ T1[b >>> 16 & 255] ^ T2[c >>> 8 & 255] ^ T3[d & 255] ^ k[i];
      const q = T0[b >>> 24] ^ T1[c >>> 16 & 255] ^ T2[d >>> 8 & 255] ^ T3[a & 255] ^ k[i + 1];
      const r = T0[c >>> 24] ^ T1[d >>> 16 & 255] ^ T2[a >>> 8 & 255] ^ T3[b & 255] ^ k[i + 2];
      d = T0[d >>> 24] ^ T1[a >>> 16 & 255] ^ T2[b >>> 8 & 255] ^ T3[c & 255] ^ k[i + 3];
      a = p; b = q; c = r;
    }
    view.setInt32(at, view.getInt32(at) ^ substitute(a, b, c, d) ^ k[56]);
    view.setInt32(at + 4, view.getInt32(at + 4) ^ substitute(b, c, d, a) ^ k[57]);
    view.setInt32(at + 8, view.getInt32(at + 8) ^ substitute(c, d, a, b) ^ k[58]);
    view.setInt32(at + 12, view.getInt32(at + 12) ^ substitute(d, a, b, c) ^ k[59]);
  }
  return out.subarray(0, data.length);
}

/** @param {Bytes} key @param {Bytes} data */
async function nativeCTR(key, data) {
  const counter = new Uint8Array(16).fill(FIRST_COUNTER, 15);
  const secret = await crypto.subtle.importKey("raw", key, "AES-CTR", false, ["decrypt"]);
  return new Uint8Array(await crypto.subtle.decrypt({ name: "AES-CTR", counter, length: 32 }, secret, data));
}

/**
 * Returns a block's plaintext, or null if the key is not its own.
 * @param {Bytes} stored @param {Bytes} key
 */
export async function decrypt(stored, key) {
  if (stored.length < TAG_SIZE) return null;
  const secret = hkdf(key, fromText("hashtree-chk"), fromText("encryption-key"), 32), body = stored.subarray(0, -TAG_SIZE);
  const plain = crypto.subtle && body.length > 4096 ? await nativeCTR(secret, body) : aesCTR(secret, body);
  return equal(await digest(plain), key) ? plain : null;
}
