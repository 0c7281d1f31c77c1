// Puts and copies. Each is sent with, from the outside in, its conditions, the properties it carries, and a checksum.
import type { Body, Call, CopyOptions, ObjectInfo, ObjectRef, WriteOptions } from '../../store/driver.js';
import { sizeOf } from '../../store/driver.js';
import { ifFound, sourceChanged } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import { encodeKey } from '../../store/links.js';
import { withGrace } from '../../store/outcome.js';
import type { Reply } from '../network/client.js';
import type { UploadChecksums } from './checksums.js';
import type { Context, Headers } from './context.js';
import type { Encryption } from './encryption.js';
import type { Inspector } from './inspector.js';
import { detailsToHeaders, looksLikeDigest, malformed, versionIdOf, writtenObject } from './objects.js';
import type { Preconditions, Requirement } from './preconditions.js';
import { shareKey, usesKms, valuesIn, type Origin, type Properties } from './properties.js';
import { ConditionTrials } from './trials.js';
import { Xml } from './xml.js';

export interface WriterParts {
  context: Context;
  encryption: Encryption;
  inspector: Inspector;
  preconditions: Preconditions;
  properties: Properties;
  checksums: UploadChecksums;
}

export const copySourceOf = ({ bucket }: Context, key: string) => `${bucket}/${encodeKey(key)}`;

export const sourceRequirement = ({ key, version }: ObjectRef): Requirement => ({
  condition: 'copySource',
  key,
  expect: version,
});

interface Copy {
  object: ObjectInfo;
  reply: Reply;
}

export class Writer {
  private readonly trials: ConditionTrials;

  constructor(private readonly parts: WriterParts) {
    this.trials = new ConditionTrials(parts.context, parts.preconditions);
  }

  async put(key: string, body: Body, options: WriteOptions, call?: Call): Promise<ObjectInfo> {
    const { context, inspector, preconditions, properties, checksums } = this.parts;
    const { expect, details } = options;
    const carried = await properties.forUpload(options, call);
    const send = (conditions: Headers, mismatched = false) =>
      carried.send(async (carried) => {
        const request = (checksum: Headers) => {
          const headers = { ...carried, ...detailsToHeaders(details), ...conditions, ...checksum };
          return context.session.request(`to write "${key}"`, { method: 'PUT', key }, { call, headers, body });
        };
        if (mismatched) return request(await checksums.mismatched(body));
        return (await checksums.attach('put', body, request, Object.keys(conditions).length > 0)).reply;
      });
    const truly = () => preconditions.apply([{ condition: 'put', key, expect }], call, send);

    const size = sizeOf(body);
    const reply = await (expect === null ? this.trials.create(size, { send, truly }) : truly());
    return inspector.seen(writtenObject(key, reply.headers.get('etag'), size, carried.storageClass()), reply);
  }

  async copy(source: ObjectRef, key: string, options: CopyOptions, call?: Call): Promise<ObjectInfo> {
    const { properties } = this.parts;
    const origin =
      properties.originOf(options) ?? (this.needsLook(source, options) ? await this.look(source, call) : undefined);
    const made = await this.copyWith(origin ?? { key: source.key }, source, key, options, call);
    // Under a KMS key no two objects share an ETag, so a copy that has its source's had no key to lose.
    if (origin || properties.encrypts || made.object.version === source.version || !looksLikeDigest(source.version)) {
      return made.object;
    }
    try {
      const found = await this.look(source, call);
      if (!usesKms(found.values) || shareKey(found.values, valuesIn(made.reply))) return made.object;
      const redone = await this.copyWith(found, source, key, { ...options, expect: made.object.version }, call);
      if (versionIdOf(made.reply)) await this.takeBack(made, call);
      return redone.object;
    } catch (error) {
      await this.takeBack(made, call);
      throw error;
    }
  }

  /** Whether a copy that came with no properties must HEAD its source. A plain move out of a listing need not. */
  private needsLook(source: ObjectRef, { expect }: CopyOptions): boolean {
    const { context, inspector } = this.parts;
    // An object that only redirects has no bytes.
    const mayRedirect = context.preset.hasRedirects && source.size === 0 && !isDirectoryKey(source.key);
    // A copy that has replaced an object cannot be taken back.
    return inspector.hasHiddenProperties || mayRedirect || typeof expect === 'string';
  }

  private async look(source: ObjectRef, call: Call | undefined): Promise<Required<Origin>> {
    const found = await ifFound(this.parts.inspector.head(source.key, call));
    if (!found) throw sourceChanged(source);
    return { key: source.key, values: found.properties?.values ?? {} };
  }

  private async copyWith(
    origin: Origin,
    source: ObjectRef,
    key: string,
    options: CopyOptions,
    call?: Call,
  ): Promise<Copy> {
    const { context, encryption, inspector, preconditions, properties } = this.parts;
    const carried = await properties.forCopy(options, origin, call);
    const headers = {
      ...(options.details && detailsToHeaders(options.details)),
      ...encryption.copySource,
      'x-amz-copy-source': copySourceOf(context, source.key),
      'x-amz-metadata-directive': options.details ? 'REPLACE' : 'COPY',
    };
    const send = (conditions: Headers) =>
      carried.send((carried) => {
        const transfer = { call, headers: { ...carried, ...headers, ...conditions } };
        return context.session.request(`to copy "${source.key}" to "${key}"`, { method: 'PUT', key }, transfer);
      });
    const target: Requirement = { condition: 'copyTarget', key, expect: options.expect };
    const truly = () => preconditions.apply([sourceRequirement(source), target], call, send);

    const reply = await this.trials.copy({ send, truly }, preconditions.headersFor([target]));
    const result = new Xml(reply.body);
    if (!result.closes('CopyObjectResult') && !result.closes('CopyObjectOutput'))
      throw malformed('does not confirm the copy');
    const object = writtenObject(
      key,
      result.text('ETag'),
      source.size,
      carried.storageClass(),
      result.text('LastModified'),
    );
    await carried.finish(key, reply, call);
    return { object: inspector.seen(object, reply), reply };
  }

  /** Deletes a copy that may lack its source's key. Where versions are kept, to overwrite it is not enough. */
  private async takeBack({ object: { key, version }, reply }: Copy, call: Call | undefined): Promise<void> {
    const { context, inspector } = this.parts;
    const request = { method: 'DELETE', key, query: { versionId: versionIdOf(reply) } } as const;
    try {
      await withGrace(call, async (own) => {
        if (!request.query.versionId && (await inspector.versionNow(key, own)) !== version) return;
        await context.session.request(`to delete a copy at "${key}"`, request, { call: own });
      });
    } catch (error) {
      const fields = { key, ...request.query, reason: String(error) };
      context.log.warn(fields, "could not delete a copy that may lack its source's KMS key");
    }
  }
}
