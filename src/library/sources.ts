// What is known of an upload's data before it is read, and the content type that it ends up with.
import { createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import { basename } from 'node:path';
import { contentTypeOf } from '../store/content-type.js';
import { StoreError } from '../store/errors.js';
import { MiB } from '../support/units.js';
import { bodyOf, sniff, transformed, type Body } from './bodies.js';
import type { Data, PutOptions } from './types.js';

const UNKNOWN_TYPE = 'application/octet-stream';
/** A file up to this size is read whole, which spares it the buffer of a stream's first part. */
const SMALL = MiB;

export interface Source {
  body: Body;
  size?: number;
  type?: string;
  /** The file's own, which is not its key. */
  name?: string;
}

function typeOfName(name: string): string | undefined {
  const type = contentTypeOf(name);
  return type === UNKNOWN_TYPE ? undefined : type;
}

export async function sourceOf(data: Data): Promise<Source> {
  if (!(data instanceof Blob)) return { body: bodyOf(data) };
  const name = data instanceof File && data.name !== '' ? data.name : undefined;
  const type = ['', UNKNOWN_TYPE].includes(data.type) ? name && typeOfName(name) : data.type;
  return { body: bodyOf(data.size <= SMALL ? await data.arrayBuffer() : data), size: data.size, type, name };
}

export async function sourceAt(path: string | URL): Promise<Source> {
  async function* whenRead() {
    yield* createReadStream(path, { highWaterMark: MiB }) as AsyncIterable<Buffer>;
  }
  try {
    const [stats, name] = [await fs.stat(path), basename(String(path))];
    if (!stats.isFile()) throw new Error(`${String(path)} is not a file`);
    const body = stats.size <= SMALL ? await fs.readFile(path) : whenRead();
    return { body, size: stats.size, type: typeOfName(name), name };
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    throw new StoreError(code === 'ENOENT' ? 'not-found' : 'invalid', message, { cause });
  }
}

/** The source as it is to be stored at the key: transformed, and with its type decided. */
export async function shaped(given: Source, key: string, options: PutOptions): Promise<Source> {
  const { transform, contentType, contentEncoding, signal } = options;
  const isEncoded = contentEncoding !== undefined;
  let source = given;
  if (transform) {
    // Unless it only encodes the bytes, it may change their format.
    source = { ...(isEncoded && given), body: await transformed(given.body, transform, key), size: undefined };
  }
  const type = contentType ?? typeOfName(key) ?? source.type;
  return type !== undefined || isEncoded ? { ...source, type } : { ...source, ...(await sniff(source.body, signal)) };
}
