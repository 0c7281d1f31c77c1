// The Driver for Amazon S3 and the stores that speak its protocol.
import type { Call, Driver, ObjectRef } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { cannotSign, requireWithinWeek } from '../../store/links.js';
import type { StoreOptions } from '../../store/provider.js';
import type { Log } from '../../support/log.js';
import { bucketCalls } from './bucket.js';
import { UploadChecksums } from './checksums.js';
import { onceForEachTopic, type Context } from './context.js';
import { Deleter } from './deleter.js';
import type { Encryption } from './encryption.js';
import { Inspector } from './inspector.js';
import { termsOf, withTags } from './linked-uploads.js';
import { Preconditions } from './preconditions.js';
import {
  AMAZON,
  capabilitiesOf,
  COMPATIBLE,
  isDirectoryBucket,
  presetAt,
  presetOfServer,
  SEAWEEDFS,
  validateDetails,
  validateKey,
  type Preset,
} from './presets.js';
import { Properties } from './properties.js';
import { Reader } from './reader.js';
import type { Session } from './session.js';
import { uploadCalls } from './uploads.js';
import { Writer } from './writer.js';

export interface S3DriverOptions {
  session: Session;
  bucket: string;
  identity: string;
  preset: Preset;
  encryption: Encryption;
  storageClass: string | undefined;
  checksums: StoreOptions['checksums'];
  log: Log;
}

function createContext({ session, bucket, identity, log, ...options }: S3DriverOptions): Context {
  const preset = presetAt(options.preset, identity);
  const capabilities = capabilitiesOf(preset, bucket);
  return { session, bucket, identity, preset, capabilities, log, warnOnce: onceForEachTopic(log) };
}

export function createS3Driver(options: S3DriverOptions): Driver {
  const { session, bucket, preset, encryption, log } = options;
  const context = createContext(options);
  const { capabilities } = context;
  const usesChecksums = options.checksums !== 'off';
  const reader = new Reader(session, encryption.use, log);
  const inspector = new Inspector(context, reader, Object.keys(encryption.use).length > 0, usesChecksums);
  const preconditions = new Preconditions(context, (key, call) => inspector.versionNow(key, call));
  const properties = new Properties(context, encryption.create, options.storageClass);
  const checksums = new UploadChecksums(context, usesChecksums);
  const parts = { context, encryption, inspector, preconditions, properties, checksums };
  const writer = new Writer(parts);
  const deleter = new Deleter({
    session,
    preconditions,
    enforced: capabilities.conditions,
    validate: checked,
    md5: !isDirectoryBucket(bucket),
    log,
  });
  const uploads = uploadCalls(parts, checked);
  let regionIsSure = preset !== AMAZON;
  let hasReplied = false;

  session.watchReplies(({ headers }) => {
    hasReplied = true;
    if (context.preset !== COMPATIBLE) return;
    context.preset = presetOfServer(headers.get('server') ?? '') ?? COMPATIBLE;
    capabilities.startAfter &&= context.preset.listsByBytes;
    if (!context.preset.listsByBytes) capabilities.slashSortsFirst = true;
    if (context.preset.bareMarkers) capabilities.bareMarkers = true;
  });

  /** Every key passes through here on its way into a request. An empty one would address the bucket itself. */
  function checked(key: string): string {
    validateKey(context.preset, key);
    return key;
  }

  /** A key that SeaweedFS would take for another is not written until the store has had a chance to name itself. */
  async function identified(keys: string[], call?: Call): Promise<void> {
    const doubtful =
      context.preset === COMPATIBLE &&
      !hasReplied &&
      keys.find((key) => SEAWEEDFS.faultIn(key) && !COMPATIBLE.faultIn(key));
    if (!doubtful) return;
    await inspector.versionNow(doubtful, call).catch((error: unknown) => {
      if (!hasReplied) throw error;
    });
  }

  const checkedRef = (object: ObjectRef) => ({ ...object, key: checked(object.key) });

  return {
    capabilities,

    validate(key, details) {
      checked(key);
      if (details) validateDetails(context.preset, details);
    },

    head: async (key, call) => inspector.head(checked(key), call),

    async list(request, call) {
      const page = await reader.list(request, call);
      inspector.listed(page.objects);
      return page;
    },

    async read(object, range, sink, call) {
      const onChecksum = inspector.asksForChecksums ? call?.onChecksum : undefined;
      return reader.read(checkedRef(object), range, sink, { ...call, onChecksum });
    },

    async put(key, body, write, call) {
      await identified([key], call);
      return writer.put(checked(key), body, write, call);
    },

    async copy(source, key, write, call) {
      await identified([key], call);
      return writer.copy(checkedRef(source), checked(key), write, call);
    },

    async delete(deletions, call) {
      await identified(
        deletions.map(({ key }) => key),
        call,
      );
      return deleter.delete(deletions, call);
    },

    ...uploads,

    async beginUpload(key, write, call) {
      await identified([key], call);
      return uploads.beginUpload(key, write, call);
    },

    async completeUpload(upload, sent, write, call) {
      const isLinked = sent.some(({ tag }) => tag === '');
      return uploads.completeUpload(upload, isLinked ? await withTags(context, upload, sent, call) : sent, write, call);
    },

    close: () => session.close(),

    ...bucketCalls(session, preset === AMAZON, checked),
    publicUrl: (key) => session.publicUrl(key),
    sdkClient: () => session.plainClient(),

    async sign(key, link, call) {
      requireWithinWeek(link, preset.name);
      if (Object.keys(encryption.use).length > 0) throw cannotSign("a link's user would need the encryption key");
      // A link signed for the wrong region is refused, so make a request first to learn the bucket's region.
      if (!regionIsSure) {
        await reader.head(checked(key), call).catch((error: unknown) => {
          if (!isStoreError(error, 'not-found', 'denied')) throw error;
        });
        regionIsSure = true;
      }
      if (!link.write) return session.sign(checked(key), link, link.method === 'PUT' ? properties.fixed : {});
      const { headers, enforcesCondition } = termsOf(parts, key, link.write);
      return { ...(await session.sign(checked(key), link, headers)), enforcesCondition };
    },
  };
}
