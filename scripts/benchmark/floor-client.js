// The least that a Node command can do in the jobs on small files: plain sockets, and no signing, retry or parsing.
// Usage: node floor-client.js put|head|compare ENDPOINT BUCKET DIRECTORY, on the files below DIRECTORY.
import { hash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from './bare-client.js';

const CONNECTIONS = 128;
const PAGE = 1000;
const [job, endpoint, bucket, root] = process.argv.slice(2);
const buffer = Buffer.alloc(64 * 1024);

const filesIn = (directory) =>
  readdirSync(directory, { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? filesIn(`${directory}/${entry.name}`) : `${directory}/${entry.name}`,
  );
const keyOf = (path) => basename(root) + path.slice(root.length);

async function sendEach(items, send) {
  const queue = items.values();
  async function work() {
    const connection = new Connection(endpoint, buffer);
    for (const item of queue) await send(connection, item);
    connection.close();
  }
  await Promise.all(Array.from({ length: Math.min(CONNECTIONS, items.length) }, work));
}

const JOBS = {
  put: (files) =>
    sendEach(files, (connection, path) => {
      const bytes = readFileSync(path);
      const headers = `x-amz-content-sha256: ${hash('sha256', bytes)}\r\n`;
      return connection.request(`PUT /${bucket}/${keyOf(path)}`, { headers, body: [bytes] });
    }),
  head: (files) => sendEach(files, (connection, path) => connection.request(`HEAD /${bucket}/${keyOf(path)}`, {})),
  async compare(files) {
    const starts = files.filter((_, index) => index % PAGE === 0).map(keyOf);
    const list = (connection, key) => connection.request(`GET /${bucket}?list-type=2&start-after=${key}`, {});
    const listed = sendEach(starts, list);
    // The requests go out first, so that the store works meanwhile.
    await sleep(5);
    for (const path of files) lstatSync(path, { bigint: true });
    await listed;
  },
};

await JOBS[job](filesIn(root));
