// Small things that the cases share.
import { createCipheriv, createHash } from 'node:crypto';
import { expect } from 'vitest';

export const NO_DETAILS = { headers: {}, metadata: {} };

/** Bytes that look random, and are the same for the same seed. */
export function noise(size, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(size));
}

export const put = (driver, key, bytes = '', options = {}) =>
  driver.put(key, [Buffer.from(bytes)], { details: NO_DETAILS, ...options });

export async function readRange(driver, object, offset = 0, length = object.size - offset) {
  const chunks = [];
  if (length > 0) await driver.read(object, { offset, length }, (chunk) => chunks.push(Buffer.from(chunk)));
  return Buffer.concat(chunks);
}

export const contents = async (driver, key) => readRange(driver, await driver.head(key));

/** Every page of a listing, joined. */
export async function listAll(driver, request) {
  const all = { objects: [], prefixes: [], pages: [] };
  let cursor;
  do {
    const page = await driver.list({ ...request, cursor });
    all.objects.push(...page.objects);
    all.prefixes.push(...page.prefixes);
    all.pages.push(page);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return { ...all, keys: all.objects.map(({ key }) => key) };
}

/** The `StoreError` that a promise or a function fails with. */
export async function failure(call) {
  try {
    await (typeof call === 'function' ? call() : call);
  } catch (error) {
    if (error?.name === 'StoreError') return error;
    throw error;
  }
  return expect.unreachable('the call succeeded');
}

export const kindOf = async (call) => (await failure(call)).kind;

/** Compares by digest, because a diff of megabytes takes longer than the test. */
export function expectSameBytes(actual, expected) {
  const summary = (bytes) => `${bytes.length} bytes, ${createHash('md5').update(bytes).digest('hex')}`;
  expect(summary(actual)).toBe(summary(expected));
}
