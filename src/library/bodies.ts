// Turns whatever `put` is given into bytes or a stream of them, and looks at how they begin.
import { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { StoreError, unlessAborted } from '../store/errors.js';
import { ignore } from '../support/promises.js';
import type { Data, Transform } from './types.js';

/** As much as the detection of a type reads. */
const SAMPLE_SIZE = 4100;

export type Body = Uint8Array | AsyncIterable<Uint8Array>;

function bytesOf(data: unknown): Uint8Array | undefined {
  if (typeof data === 'string') return Buffer.from(data);
  if (isAnyArrayBuffer(data)) return new Uint8Array(data);
  return ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : undefined;
}

async function* chunksOf(stream: AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  for await (const item of stream) {
    const chunk = bytesOf(item);
    if (!chunk) throw new StoreError('invalid', 'a stream must give bytes or strings');
    yield chunk;
  }
}

/** A Node stream that fails before it is read would crash the process. Reading it later still throws its error. */
export function deferError(data: unknown): void {
  if (data instanceof Readable) data.on('error', ignore);
}

export function bodyOf(data: Data): Body {
  deferError(data);
  const given: unknown = data instanceof Blob ? data.stream() : data;
  if (typeof given === 'object' && given !== null && Symbol.asyncIterator in given) {
    return chunksOf(given as AsyncIterable<unknown>);
  }
  const bytes = bytesOf(given);
  if (!bytes) throw new StoreError('invalid', 'put takes a string, a Uint8Array, an ArrayBuffer, a Blob or a stream');
  return bytes;
}

/** A producer may reuse its buffer, so whatever holds a chunk past the next one needs a copy. */
export async function* copiesOf(body: Body): AsyncGenerator<Buffer> {
  for await (const chunk of body instanceof Uint8Array ? [body] : body) yield Buffer.from(chunk);
}

export async function transformed(body: Body, transform: Transform, key: string): Promise<Body> {
  const input = Readable.from(copiesOf(body), { objectMode: false }).on('error', ignore);
  const output = await transform(input, { key });
  // `pipe` passes no error on, and the upload would wait for ever.
  if (output instanceof Readable) {
    if (input.errored) throw input.errored;
    input.once('error', (error) => output.destroy(error));
    output.once('close', () => input.destroy());
  }
  return bodyOf(output);
}

/** Reads the first bytes, and gives them with a body that still has them. */
async function peek(body: Body, signal?: AbortSignal): Promise<[Uint8Array, Body]> {
  if (body instanceof Uint8Array) return [body.subarray(0, SAMPLE_SIZE), body];
  const iterator = body[Symbol.asyncIterator]();
  const taken: Buffer[] = [];
  for (let size = 0; size < SAMPLE_SIZE;) {
    const next = await unlessAborted(() => iterator.next(), signal);
    if (next.done) return peek(Buffer.concat(taken));
    taken.push(Buffer.from(next.value));
    size += next.value.length;
  }
  const start = Buffer.concat(taken);
  let unread: Buffer | undefined = start;
  const whole: AsyncIterableIterator<Uint8Array> = {
    [Symbol.asyncIterator]: () => whole,
    next() {
      const value = unread;
      unread = undefined;
      return value ? Promise.resolve({ value }) : iterator.next();
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
  return [start, whole];
}

/** The content type that the bytes show, if they show one. */
export async function sniff(given: Body, signal?: AbortSignal): Promise<{ body: Body; type?: string }> {
  const [start, body] = await peek(given, signal);
  if (start.length === 0) return { body };
  const { fileTypeFromBuffer } = await import('file-type');
  // It may throw on the beginning of a format whose rest it wants.
  return { body, type: (await fileTypeFromBuffer(start).catch(ignore))?.mime };
}

/** Ends a stream that an upload has given up. It does not wait: on a stalled stream, that never settles. */
export function discard(body: Body): void {
  if (body instanceof Uint8Array) return;
  const iterator = body[Symbol.asyncIterator]();
  // A generator that has not begun would not close its source.
  iterator.next().catch(ignore);
  iterator.return?.().catch(ignore);
}
