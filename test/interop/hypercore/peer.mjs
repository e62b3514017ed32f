// Runs a stock Hypercore peer with one feed or archive, over TCP on loopback. It
// answers each line of JSON on standard input with one on standard output.
// Usage: node --no-deprecation peer.mjs SET, where SET is a folder beside this file.
import { once } from "node:events";
import fs from "node:fs";
import { createRequire } from "node:module";
import net from "node:net";
import path from "node:path";
import readline from "node:readline";
import { promisify } from "node:util";

const require = createRequire(new URL(`${process.argv[2]}/`, import.meta.url));
const [hypercore, hyperdrive, memdb] = ["hypercore", "hyperdrive", "memdb"].map(require);

let it; // the feed or archive
const errors = []; // of the protocol
const call = (method, ...args) => promisify(it[method]).apply(it, args);
const keyOf = (link) => (link ? Buffer.from(link.replace("dat://", ""), "hex") : null);

function replicate(socket) {
  const stream = it.replicate();
  socket.setNoDelay(true).pipe(stream).pipe(socket);
  stream.on("error", (err) => errors.push(err.message)).on("close", () => socket.destroy());
  socket.on("error", () => {}).on("close", () => stream.destroy());
}

// pour writes data in pieces, each of which becomes a block.
async function pour(stream, data) {
  for (let at = 0; at < data.length; at += 16384) stream.write(data.subarray(at, at + 16384));
  stream.end();
  await once(stream, "finish");
}

const commands = {
  async feed({ link, live, sparse }) {
    it = hypercore(memdb()).createFeed(keyOf(link), { live, sparse });
    await call("open");
  },
  archive({ link, live, sparse }) {
    it = hyperdrive(memdb()).createArchive(keyOf(link), { live, sparse });
  },
  async listen() {
    const server = net.createServer(replicate).listen(0, "127.0.0.1");
    await once(server, "listening");
    return { url: `tcp://127.0.0.1:${server.address().port}` };
  },
  connect({ url }) {
    replicate(net.connect(new URL(url).port, "127.0.0.1"));
  },
  append: ({ blocks }) => call("append", blocks.map((block) => Buffer.from(block, "base64"))),
  // load appends a file in blocks of one size, some at a time.
  async load({ file, size, batch }) {
    const data = fs.readFileSync(file);
    for (let at = 0; at < data.length; ) {
      const blocks = [];
      for (; blocks.length < batch && at < data.length; at += size) blocks.push(data.subarray(at, at + size));
      await call("append", blocks);
    }
  },
  finalize: () => call("finalize"),
  async read({ from, to }) {
    const blocks = [];
    for (let i = from; i < to; i++) blocks.push((await call("get", i)).toString("base64"));
    return { blocks };
  },
  // download waits for all of a feed that has `to` blocks.
  async download({ to }) {
    for (let i = 0; i < to; i++) while (!it.has(i)) await once(it, "download");
  },
  seek: ({ offset }) => new Promise((resolve, reject) => it.seek(offset, (err, block, offset) => (err ? reject(err) : resolve({ block, offset })))),
  async status() {
    let held = 0;
    for (let i = 0; i < it.blocks; i++) held += it.has(i);
    return { held, length: it.blocks, bytes: it.bytes, live: it.live, tree_hash: (await call("head")).toString("hex") };
  },
  async import({ file }) {
    for (const name of fs.readdirSync(file, { recursive: true }).sort()) {
      const at = path.join(file, name);
      const stat = fs.lstatSync(at);
      const entry = { name, mode: stat.mode, mtime: Math.floor(stat.mtimeMs) };
      if (stat.isDirectory()) await call("append", { ...entry, type: "directory" });
      else if (stat.isSymbolicLink()) await call("append", { ...entry, type: "symlink", linkname: fs.readlinkSync(at) });
      else await pour(it.createFileWriteStream(entry), fs.readFileSync(at));
    }
  },
  // export writes the last entry of each name, once the archive has `to` of them.
  async export({ file, to }) {
    if (to) await call("get", to - 2);
    const latest = new Map((await call("list", { live: false })).map((entry) => [entry.name, entry]));
    for (const entry of latest.values()) {
      const at = path.join(file, entry.name);
      fs.mkdirSync(entry.type === "directory" ? at : path.dirname(at), { recursive: true });
      if (entry.type === "symlink") fs.symlinkSync(entry.linkname, at);
      if (entry.type !== "file") continue;
      const pieces = [];
      const stream = it.createFileReadStream(entry).on("data", (piece) => pieces.push(piece));
      await once(stream, "end");
      fs.writeFileSync(at, Buffer.concat(pieces), { mode: entry.mode & 0o777 });
    }
  },
};
for await (const line of readline.createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  const reply = await commands[request.do](request);
  console.log(JSON.stringify({ ...reply, link: it.key && `dat://${it.key.toString("hex")}`, errors }));
}
process.exit(0);
