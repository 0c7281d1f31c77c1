// An S3 endpoint in memory that costs little CPU, so that two cores can time a client. It delays each reply and caps
// each connection's speed; FaultyServer adds the request log and the faults. It is our own reading of S3, and proves
// nothing about correctness.
import { setTimeout as sleep } from 'node:timers/promises';
import { opaqueEtag, S3Api } from './api.js';
import { Bucket } from './bucket.js';
import { Chunks, Pattern } from './content.js';
import { FaultyServer } from './faults.js';

// Timers are too coarse for shorter waits, so the debt is carried to the next chunk.
const SHORTEST_PAUSE_MS = 2;

async function* paced(chunks, bytesPerSecond) {
  let due = performance.now();
  for await (const chunk of chunks) {
    due += (chunk.length / bytesPerSecond) * 1000;
    const early = due - performance.now();
    if (early > SHORTEST_PAUSE_MS) await sleep(early);
    yield chunk;
  }
}

export class ModelS3 extends FaultyServer {
  /** A full page of a listing takes `pageMs` more, and a shorter one its share of that. */
  network = { delayMs: 0, pageMs: 0, bytesPerSecond: Infinity };
  #api;

  constructor({ seed, tls, lenient } = {}) {
    super((request, incoming) => this.#answer(request, incoming), seed, tls);
    this.#api = new S3Api(lenient);
  }

  createBucket(name) {
    this.#api.buckets.set(name, new Bucket());
  }

  deleteBucket(name) {
    this.#api.buckets.delete(name);
  }

  bucket(name) {
    return this.#api.buckets.get(name);
  }

  /** Adds plain objects of any size at no cost in memory: each holds the Pattern named by its key. */
  seed(name, keys, size, headers = undefined) {
    const bucket = this.bucket(name);
    for (const key of keys) bucket.set(key, { content: new Pattern(key, size), etag: opaqueEtag(), headers });
  }

  async #answer(request, incoming) {
    const { delayMs, pageMs, bytesPerSecond } = this.network;
    const chunks = [];
    for await (const chunk of paced(incoming, bytesPerSecond)) {
      chunks.push(chunk);
      request.bytesUp += chunk.length;
    }
    if (delayMs) await sleep(delayMs);
    const reply = this.#api.answer(request, new Chunks(chunks));
    if (pageMs && reply.shareOfPage > 0.01) await sleep(pageMs * reply.shareOfPage);
    return { ...reply, body: paced(reply.body, bytesPerSecond) };
  }
}
