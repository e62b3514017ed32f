// Runs the Nostr resolver of @hashtree/core 0.1.3, and nostr-tools, against a relay.
// It answers each line of JSON on standard input with one on standard output.
// Usage: node roots.js RELAY NSEC
import readline from "node:readline";
import { cid, fromHex, toHex } from "@hashtree/core";
import { finalizeEvent, getPublicKey, nip19, nip44 } from "nostr-tools";
import { Relay, useWebSocketImplementation } from "nostr-tools/relay";
import WebSocket from "ws";
import { createNostrRefResolver } from "./node_modules/core3/dist/resolver/nostr.js";
import { decryptKeyFromLink } from "./node_modules/core3/dist/visibility.js";

const answer = console.log;
console.log = () => {}; // the resolver's chatter

useWebSocketImplementation(WebSocket);
const relay = await Relay.connect(process.argv[2]);
const secret = nip19.decode(process.argv[3]).data;
const pubkey = getPublicKey(secret);
const npub = nip19.npubEncode(pubkey);
const toSelf = nip44.getConversationKey(secret, pubkey);
const sign = (event) => finalizeEvent({ created_at: Math.floor(Date.now() / 1000), content: "", tags: [], ...event }, secret);

const resolver = createNostrRefResolver({
  nip19,
  getPubkey: () => pubkey,
  subscribe(filter, onevent) {
    const subscription = relay.subscribe([filter], { onevent }); // which drops an event with a wrong signature
    return () => subscription.close();
  },
  publish: (event) => relay.publish(sign(event)).then(() => true),
  visibility: { encrypt: async (key) => nip44.encrypt(toHex(key), toSelf) },
});

const text = ({ hash, key }) => toHex(hash) + (key ? `:${toHex(key)}` : "");
const versions = [];
let heard = () => {};

const commands = {
  async publish({ name, root, visibility }) {
    const [hash, key] = root.split(":").map(fromHex);
    const { success, linkKey } = await resolver.publish(`${npub}/${name}`, cid(hash, key), { visibility });
    return { accepted: success, link: `${npub}/${name}${linkKey ? `?k=${toHex(linkKey)}` : ""}` };
  },
  delete: async ({ name }) => ({ accepted: await resolver.delete(`${npub}/${name}`) }),
  resolve: async ({ name }) => ({ root: text(await resolver.resolve(`${npub}/${name}`)) }),
  // Opens a root that is not public in each way that its event allows.
  async open({ name, linkSecret }) {
    const [{ hash }, tags] = await new Promise((resolve) => resolver.subscribe(`${npub}/${name}`, (...all) => resolve(all)));
    const keys = [fromHex(nip44.decrypt(tags.selfEncryptedKey, toSelf))];
    for (const each of linkSecret ? [linkSecret, nip44.decrypt(tags.selfEncryptedLinkKey, toSelf)] : []) {
      keys.push(await decryptKeyFromLink(fromHex(tags.encryptedKey), fromHex(each)));
    }
    return { root: [...new Set(keys.map((key) => text({ hash, key })))].join(" ") };
  },
  async follow({ name, root }) {
    resolver.subscribe(`${npub}/${name}`, (version) => heard(versions.push(text(version))));
    while (!versions.includes(root)) await new Promise((resolve) => (heard = resolve));
    return { root };
  },
  async query({ filter }) {
    const names = [];
    await new Promise((oneose) => relay.subscribe([filter], { oneose, eoseTimeout: 60000, onevent: (e) => names.push(e.tags[0][1]) }));
    return { names };
  },
  send: ({ event, forge }) =>
    relay.publish({ ...sign(event), ...forge }).then(() => ({ accepted: true }), (error) => ({ reason: error.message })),
  nip44: async ({ from, payload }) => {
    const key = nip44.getConversationKey(secret, from);
    return { payload: nip44.encrypt(`${nip44.decrypt(payload, key)}!`, key) };
  },
};
for await (const line of readline.createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  answer(JSON.stringify(await commands[request.do](request)));
}
process.exit(0);
