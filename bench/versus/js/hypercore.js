// Runs one Hypercore 11 core, stored on disk, and replicates it over TCP on loopback. It takes
// those of the orders of test/interop/hypercore/peer.mjs that a race needs.
// Usage: node hypercore.js FOLDER
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import readline from "node:readline";
import Hypercore from "hypercore";

let core;

function replicate(socket, initiator) {
  socket.setNoDelay(true).pipe(core.replicate(initiator)).pipe(socket);
  socket.on("error", () => {});
}

const commands = {
  async feed({ link }) {
    core = new Hypercore(process.argv[2], link ? Buffer.from(link, "hex") : undefined);
    await core.ready();
  },
  async load({ file, size, batch }) {
    const data = fs.readFileSync(file);
    for (let at = 0; at < data.length; ) {
      const blocks = [];
      for (; blocks.length < batch && at < data.length; at += size) blocks.push(data.subarray(at, at + size));
      await core.append(blocks);
    }
  },
  async listen() {
    const server = net.createServer((socket) => replicate(socket, false)).listen(0, "127.0.0.1");
    await once(server, "listening");
    return { url: `tcp://127.0.0.1:${server.address().port}` };
  },
  connect({ url }) {
    replicate(net.connect(new URL(url).port, "127.0.0.1"), true);
  },
  async download({ to }) {
    await core.download({ start: 0, end: to }).done();
  },
  async read({ from, to }) {
    const blocks = [];
    for (let i = from; i < to; i++) blocks.push((await core.get(i, { wait: false })).toString("base64"));
    return { blocks };
  },
};
for await (const line of readline.createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  const reply = await commands[request.do](request);
  console.log(JSON.stringify({ ...reply, link: core.key.toString("hex") }));
}
process.exit(0);
