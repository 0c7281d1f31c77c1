// The calls that upload bytes.
import { statOf, type ObjectStat } from '../objects/details.js';
import { extensionFor, generateKey, isSafeKey, isSafeName } from '../objects/names.js';
import { inParallel } from '../objects/parallel.js';
import { asDirectory } from '../objects/selection.js';
import { moveBetweenTiers } from '../objects/tiers.js';
import type { Call, ObjectInfo, WriteOptions } from '../store/driver.js';
import { isStoreError, StoreError, unlessAborted } from '../store/errors.js';
import { tierOf } from '../store/member-tags.js';
import { ignore } from '../support/promises.js';
import { GiB } from '../support/units.js';
import { copiesOf, deferError, discard, type Body } from './bodies.js';
import { callOf, parallelOf } from './calls.js';
import { cleanKey, cleanName, publicFolderOf, writeOptionsOf } from './choices.js';
import { withDefaults } from './defaults.js';
import type { Scope } from './scope.js';
import { shaped, sourceAt, sourceOf, type Source } from './sources.js';
import type { PutItem, PutManyOptions, PutOptions, PutResult, UploadOptions } from './types.js';

/** A web server has no parts, so the whole file is held in memory for its one PUT. */
const LARGEST_WEB_PUT = GiB;

async function* counting(body: AsyncIterable<Uint8Array>, onProgress: (bytes: number) => void) {
  let bytes = 0;
  for await (const chunk of body) {
    yield chunk;
    onProgress((bytes += chunk.length));
  }
}

async function collect(body: Body): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of copiesOf(body)) {
    if ((size += chunk.length) > LARGEST_WEB_PUT)
      throw new StoreError('object-too-large', 'a web server is sent 1 GiB at most');
    chunks.push(chunk);
  }
  return chunks;
}

async function send(
  scope: Scope,
  key: string,
  body: Body,
  write: WriteOptions,
  options: PutOptions,
  call: Call,
): Promise<ObjectInfo> {
  const [{ driver }, { transfers }, { headers, query, onProgress }] = [scope, scope.shared, options];
  if (driver.capabilities.takesPut) {
    const chunks = await unlessAborted(() => collect(body), call.signal);
    return driver.put(key, chunks, { ...write, choices: { request: { headers, query } } }, call);
  }
  if (headers ?? query)
    throw new StoreError('unsupported', 'only an http:// or https:// store takes headers and query');
  if (body instanceof Uint8Array) return transfers.uploadBytes(driver, key, body, write, call);
  // The driver would refuse too, but only once the first part has been read.
  await scope.admit('write', key);
  const stream = onProgress ? counting(body, (bytes) => onProgress({ bytes })) : body;
  return transfers.uploadStream(driver, key, stream, write, call);
}

/** `suffixFor` gets the source as it will be stored, so that a generated key can have the right extension. */
async function store(
  scope: Scope,
  stem: string,
  given: Source,
  options: PutOptions,
  suffixFor?: (source: Source) => string,
): Promise<ObjectStat> {
  const call = callOf(options);
  let source = given;
  try {
    source = await shaped(given, stem, options);
    const key = stem + (suffixFor?.(source) ?? '');
    const write = writeOptionsOf(scope, key, { ...options, contentType: source.type });
    scope.driver.guard?.checkSize(key, source.size ?? 0);
    const written = await send(scope, key, source.body, write, options, call);
    options.onProgress?.({ bytes: written.size });
    scope.announce('stored', key);
    if (options.tier !== 'cold' || tierOf(written.version) !== 'hot')
      return statOf({ ...written, details: write.details });
    // It replaced a hot file, in place.
    await moveBetweenTiers(scope.at(key), { to: 'cold' }, ignore, call);
    return statOf(await scope.driver.head(key, call));
  } catch (error) {
    discard(source.body);
    throw error;
  }
}

export function put(scope: Scope, key: string, source: Source, given: PutOptions): Promise<ObjectStat> {
  const options = withDefaults(scope.shared.defaults, given);
  return store(scope, cleanKey(key, options), source, options);
}

export async function upload(scope: Scope, source: Source, given: UploadOptions): Promise<ObjectStat> {
  const options = withDefaults(scope.shared.defaults, given);
  const folder = asDirectory(options.prefix ?? '');
  if (folder !== '' && !isSafeKey(folder))
    throw new StoreError('invalid', `${JSON.stringify(folder)} is not a safe prefix`);
  const needsPublicFolder = options.visibility === 'public' && !scope.driver.guard?.isPublic(folder);
  const prefix = (needsPublicFolder ? (publicFolderOf(scope) ?? '') : '') + folder;
  if (options.name === undefined) {
    const suffixFor = ({ name, type }: Source) => extensionFor({ name, contentType: type });
    return store(scope, generateKey({ prefix }), source, options, suffixFor);
  }
  const name = cleanName(options.name, options);
  if (!isSafeName(name))
    throw new StoreError('invalid', `${JSON.stringify(name)} is not a safe name: see normalizeName`);
  return store(scope, prefix + name, source, options);
}

export async function putMany(scope: Scope, items: Iterable<PutItem>, common: PutManyOptions): Promise<PutResult[]> {
  const results: PutResult[] = [];
  // An array's streams are open while they wait for their turn. Any other iterable may make them as it is read.
  if (Array.isArray(items)) for (const { data } of items as PutItem[]) deferError(data);
  function* numbered() {
    let index = 0;
    for (const item of items) yield { item, index: index++ };
  }
  await inParallel(numbered(), parallelOf(common), async ({ item: { key, data, path, ...own }, index }) => {
    try {
      const [source, options] = [await (path === undefined ? sourceOf(data) : sourceAt(path)), { ...common, ...own }];
      const stat = await (key === undefined ? upload(scope, source, options) : put(scope, key, source, options));
      results[index] = { ok: true, key: stat.key, stat };
    } catch (error) {
      if (isStoreError(error, 'aborted') && common.signal?.aborted) throw error;
      results[index] = { ok: false, key, error: error as Error };
    }
  });
  return results;
}
