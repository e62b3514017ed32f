// Writes a folder as a ZIP archive, in one pass and without compression.
import { fromText, join } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Placed } from "./tree.js" */
/** @typedef {{name: Bytes, mode: number, size: number, crc: number, offset: number}} Member */

const MAX_16 = 0xffff, MAX_32 = 0xffffffff; // past these, a number goes in a ZIP64 field
const UTF8_NAMES = 1 << 11, SUMS_FOLLOW = 1 << 3, MADE_ON_UNIX = 3 << 8, VERSION = 20, VERSION_64 = 45;
const FOLDER = 0o040755, SYMLINK = 0o120777, EXECUTABLE = 0o100755, PLAIN = 0o100644;

const CRC = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

/** @param {number} crc of what came before @param {Bytes} data */
function crc32(crc, data) {
  crc = ~crc;
  for (let i = 0; i < data.length; i++) crc = CRC[(crc ^ data[i]) & 255] ^ crc >>> 8;
  return ~crc >>> 0;
}

/** Writes numbers, each of so many bytes, with the lowest byte first. @param {number} width @param {number[]} numbers */
function little(width, ...numbers) {
  const bytes = [];
  for (let n of numbers) for (let i = 0; i < width; i++, n = Math.floor(n / 256)) bytes.push(n & 255);
  return bytes;
}

/** @param {number[]} numbers */
const zip64Field = (...numbers) => [...little(2, 1, 8 * numbers.length), ...little(8, ...numbers)];

/** @param {Date} at */
const dosTime = (at) => little(2,
  at.getHours() << 11 | at.getMinutes() << 5 | at.getSeconds() >> 1,
  Math.max(0, at.getFullYear() - 1980) << 9 | at.getMonth() + 1 << 5 | at.getDate());

/** @param {Member} m @param {boolean} wide @param {number[]} time */
const describe = (m, wide, time) => [...little(2, wide ? VERSION_64 : VERSION, UTF8_NAMES | (m.size > 0 ? SUMS_FOLLOW : 0), 0), ...time];

/** @param {Member} m @param {number[]} time */
function header(m, time) {
  const wide = m.size >= MAX_32, extra = wide ? zip64Field(0, 0) : [], size = wide ? MAX_32 : 0;
  return join([little(4, 0x04034b50), describe(m, wide, time), little(4, 0, size, size), little(2, m.name.length, extra.length), m.name, extra]);
}

/** @param {Member} m */
const trailer = (m) => join(m.size > 0 ? [little(4, 0x08074b50, m.crc), little(m.size >= MAX_32 ? 8 : 4, m.size, m.size)] : []);

/** @param {Member} m @param {number[]} time */
function listing(m, time) {
  const large = [m.size, m.size, m.offset].filter((n) => n >= MAX_32), extra = large.length ? zip64Field(...large) : [], size = Math.min(m.size, MAX_32);
  return join([
    little(4, 0x02014b50), little(2, MADE_ON_UNIX | VERSION_64), describe(m, large.length > 0, time), little(4, m.crc, size, size),
    little(2, m.name.length, extra.length, 0, 0, 0), little(4, m.mode * 0x10000, Math.min(m.offset, MAX_32)), m.name, extra,
  ]);
}

/** @param {number} count of members @param {number} start of their listing @param {number} end of that */
function ending(count, start, end) {
  const wide = count >= MAX_16 || end >= MAX_32, few = Math.min(count, MAX_16);
  return join([
    ...wide ? [little(4, 0x06064b50), little(8, 44), little(2, VERSION_64, VERSION_64), little(4, 0, 0), little(8, count, count, end - start, start)] : [],
    ...wide ? [little(4, 0x07064b50, 0), little(8, end), little(4, 1)] : [],
    little(4, 0x06054b50), little(2, 0, 0, few, few), little(4, Math.min(end - start, MAX_32), Math.min(start, MAX_32)), little(2, 0),
  ]);
}

/** Yields the archive of what Tree.content yields. @param {AsyncIterable<Placed | Bytes>} content @returns {AsyncGenerator<Bytes, void>} */
export async function* zip(content) {
  /** @type {Member[]} */
  const members = [];
  const time = dosTime(new Date());
  let offset = 0;
  /** @param {Bytes} bytes */
  const counted = (bytes) => ((offset += bytes.length), bytes);
  for await (const item of content) {
    const last = members[members.length - 1];
    if (item instanceof Uint8Array) {
      last.crc = crc32(last.crc, item);
      yield counted(item);
      continue;
    }
    if (last) yield counted(trailer(last));
    const { children, target, link, size } = item.entry, name = fromText(item.path + (children ? "/" : "")), own = fromText(target ?? "");
    if (name.length > MAX_16) throw new Error("A path in the folder is too long for a ZIP archive. Use “peer get”.");
    const mode = children ? FOLDER : target !== undefined ? SYMLINK : link.meta?.get("exec") === true ? EXECUTABLE : PLAIN;
    const member = { name, mode, size: children ? 0 : size + own.length, crc: crc32(0, own), offset };
    members.push(member);
    yield counted(join([header(member, time), own]));
  }
  yield counted(trailer(members[members.length - 1]));
  const start = offset;
  for (const member of members) yield counted(listing(member, time));
  yield ending(members.length, start, offset);
}
