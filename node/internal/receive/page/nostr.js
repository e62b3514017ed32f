// As much of Nostr as signalling takes: signed events (BIP-340) and NIP-44.
//
// Browsers have neither secp256k1 nor ChaCha20. This arithmetic is not constant in time, which
// suits only these keys: each lasts one visit at most, and guards nothing but how to connect.
import { equal, fromHex, fromText, join, random, toHex, toText, viewOf } from "./bytes.js";
import { hkdf, hmac, sha256 } from "./sha256.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{id: string, pubkey: string, created_at: number, kind: number, tags: string[][], content: string, sig: string}} NostrEvent */
/** @typedef {[x: bigint, y: bigint, z: bigint]} Point projective */

const P = 2n ** 256n - 2n ** 32n - 977n;
const ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

/** @param {Bytes} bytes */
const toNumber = (bytes) => BigInt(`0x${toHex(bytes)}`);
/** @param {bigint} n */
const toBytes = (n) => fromHex(n.toString(16).padStart(64, "0"));
/** @param {bigint} n */
const mod = (n) => (n % P + P) % P;

/** @param {bigint} base @param {bigint} exponent */
function power(base, exponent) {
  let result = 1n;
  for (; exponent; exponent >>= 1n, base = base * base % P) if (exponent & 1n) result = result * base % P;
  return result;
}

/** Adds by the complete formulas of Renes, Costello and Batina, which also double. @param {Point} p @param {Point} q @returns {Point} */
function add([x1, y1, z1], [x2, y2, z2]) {
  const xy = mod(x1 * y2 + x2 * y1), yz = mod(y1 * z2 + y2 * z1), xz = mod(x1 * z2 + x2 * z1);
  const xx = mod(3n * x1 * x2), yy = mod(y1 * y2), zz = mod(21n * z1 * z2);
  return [mod(xy * (yy - zz) - 21n * yz * xz), mod((yy + zz) * (yy - zz) + 21n * xx * xz), mod(yz * (yy + zz) + xx * xy)];
}

/** @param {Point} point @param {bigint} scalar */
function multiply(point, scalar) {
  /** @type {Point} */
  let sum = [0n, 1n, 0n];
  for (; scalar; scalar >>= 1n, point = add(point, point)) if (scalar & 1n) sum = add(sum, point);
  const inverse = power(sum[2], P - 2n);
  return { x: toBytes(sum[0] * inverse % P), odd: sum[1] * inverse % P % 2n === 1n };
}

/** Returns the point with an even y that a public key stands for. @param {string} key @returns {Point} */
function lift(key) {
  const x = BigInt(`0x${key}`), square = mod(x ** 3n + 7n), y = power(square, (P + 1n) / 4n);
  if (x >= P || y * y % P !== square) throw new Error("the key is not on the curve");
  return [x, y % 2n ? P - y : y, 1n];
}

const G = lift("79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798");

/** Returns a secret, negated if need be so that its point has an even y, and that point's x. @param {Bytes} seed */
function pair(seed) {
  const secret = toNumber(seed) % ORDER, { x, odd } = multiply(G, secret);
  return { secret: odd ? ORDER - secret : secret, x };
}

/** @param {Bytes} key @param {Bytes} nonce @param {Bytes} data */
function chacha20(key, nonce, data) {
  const seed = viewOf(join([fromText("expand 32-byte k"), key, [0, 0, 0, 0], nonce])), out = data.slice();
  const input = Uint32Array.from({ length: 16 }, (_, i) => seed.getUint32(4 * i, true));
  for (let at = 0; at < out.length; at += 64, input[12]++) {
    const x = input.slice();
    /** @param {number} to @param {number} from @param {number} turned @param {number} bits */
    const step = (to, from, turned, bits) => {
      x[to] += x[from];
      x[turned] = (x[turned] ^ x[to]) << bits | (x[turned] ^ x[to]) >>> 32 - bits;
    };
    for (let round = 0; round < 20; round++) {
      for (let a = 0, skew = round % 2; a < 4; a++) { // down the columns, then along the diagonals
        const b = 4 + (a + skew) % 4, c = 8 + (a + 2 * skew) % 4, d = 12 + (a + 3 * skew) % 4;
        step(a, b, d, 16); step(c, d, b, 12); step(a, b, d, 8); step(c, d, b, 7);
      }
    }
    for (let i = 0; i < 64 && at + i < out.length; i++) out[at + i] ^= x[i >> 2] + input[i >> 2] >>> 8 * (i & 3);
  }
  return out;
}

/** The length to which NIP-44 pads a message. @param {number} length */
function padded(length) {
  const step = Math.max(32, 2 ** (32 - Math.clz32(length - 1)) / 8);
  return Math.ceil(length / step) * step;
}

export class Key {
  #secret;

  constructor(seed = random(32)) {
    const { secret, x } = pair(seed);
    this.#secret = secret;
    this.public = toHex(x);
  }

  /** @param {number} kind @param {string[][]} tags @param {string} content @returns {NostrEvent} */
  sign(kind, tags, content) {
    const time = Math.floor(Date.now() / 1000), id = sha256(fromText(JSON.stringify([0, this.public, time, kind, tags, content])));
    const nonce = pair(random(32)), tag = sha256(fromText("BIP0340/challenge"));
    const challenge = toNumber(sha256(join([tag, tag, nonce.x, fromHex(this.public), id])));
    const sig = toHex(join([nonce.x, toBytes((nonce.secret + challenge * this.#secret) % ORDER)]));
    return { id: toHex(id), pubkey: this.public, created_at: time, kind, tags, content, sig };
  }

  /** @param {string} other @param {Bytes} nonce */
  #messageKeys(other, nonce) {
    const keys = hkdf(multiply(lift(other), this.#secret).x, fromText("nip44-v2"), nonce, 76);
    return {
      apply: (/** @type {Bytes} */ data) => chacha20(keys.subarray(0, 32), keys.subarray(32, 44), data),
      mac: (/** @type {Bytes} */ body) => hmac(keys.subarray(44), join([nonce, body])),
    };
  }

  /** @param {string} to @param {string} text */
  encrypt(to, text, nonce = random(32)) {
    const plain = fromText(text), keys = this.#messageKeys(to, nonce);
    const body = keys.apply(join([[plain.length >> 8, plain.length], plain, new Uint8Array(padded(plain.length) - plain.length)]));
    return btoa(join([[2], nonce, body, keys.mac(body)]).reduce((all, byte) => all + String.fromCharCode(byte), ""));
  }

  /** Throws unless the payload is whole, and is for this key. @param {string} from @param {string} text */
  decrypt(from, text) {
    const payload = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
    const keys = this.#messageKeys(from, payload.subarray(1, 33)), body = payload.subarray(33, -32);
    if (payload[0] !== 2 || !equal(keys.mac(body), payload.subarray(-32))) throw new Error("the payload is damaged");
    const plain = keys.apply(body), length = viewOf(plain).getUint16(0);
    if (length === 0 || plain.length !== 2 + padded(length)) throw new Error("the payload's padding is wrong");
    return toText(plain.subarray(2, 2 + length));
  }
}
