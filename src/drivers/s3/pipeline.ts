// Puts our requests through the middleware of a caller's `S3Client`, which direct.ts would bypass. Bodies still do.
import type { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest } from '@smithy/types';
import { Readable } from 'node:stream';
import { sizeOf } from '../../store/driver.js';
import type { DirectRequest } from './direct.js';
import { sdk } from './sdk.js';
import { EXCHANGE, type Exchange } from './transport.js';

type Stack = S3Client['middlewareStack'];
type Command = Parameters<S3Client['send']>[0];
interface Common {
  Bucket: string;
  [EXCHANGE]: Exchange;
}

/** The SDK's own, which would work against the session's redirects and the transport's framing. */
const LEFT_OUT = [
  'regionRedirectMiddleware',
  'regionRedirectEndpointMiddleware',
  'addExpectContinueMiddleware',
  'contentLengthMiddleware',
];

/** The command that stands for the request, with the input by which middleware would know it. */
function commandFor({ method, key: Key, query = {} }: DirectRequest, common: Common) {
  const { headers = {}, body = [] } = common[EXCHANGE].transfer;
  const { uploadId: UploadId, versionId: VersionId, prefix: Prefix } = query;
  const object = { ...common, Key, VersionId };
  if (method === 'HEAD') return Key ? new sdk.HeadObjectCommand(object) : new sdk.HeadBucketCommand(common);
  if (method === 'DELETE') return new sdk.DeleteObjectCommand(object);
  if (method === 'PUT') {
    const CopySource = headers['x-amz-copy-source'];
    if (CopySource !== undefined) return new sdk.CopyObjectCommand({ ...object, CopySource });
    const upload = { ...object, ContentLength: sizeOf(body) };
    if (UploadId === undefined) return new sdk.PutObjectCommand(upload);
    return new sdk.UploadPartCommand({ ...upload, UploadId, PartNumber: Number(query.partNumber) });
  }
  if ('acl' in query) return Key ? new sdk.GetObjectAclCommand(object) : new sdk.GetBucketAclCommand(common);
  if ('tagging' in query) return new sdk.GetObjectTaggingCommand(object);
  if (UploadId !== undefined) return new sdk.ListPartsCommand({ ...object, UploadId });
  if (Key) return new sdk.GetObjectCommand(object);
  if ('session' in query) return new sdk.CreateSessionCommand(common);
  if ('versioning' in query) return new sdk.GetBucketVersioningCommand(common);
  if ('versions' in query) return new sdk.ListObjectVersionsCommand({ ...common, Prefix });
  if ('list-type' in query) return new sdk.ListObjectsV2Command({ ...common, Prefix });
  return new sdk.ListObjectsCommand({ ...common, Prefix });
}

interface Entry {
  middleware: never;
  name?: string;
  /** Set for one that is placed relative to another. */
  toMiddleware?: string;
}

/** `identify` would leave out those that are placed relative to a command's own middleware. */
function entriesOf(stack: Stack): Entry[] {
  const entries: Entry[] = [];
  const collect = (middleware: never, entry: object) => entries.push({ ...entry, middleware });
  stack.applyToStack({ add: collect, addRelativeTo: collect } as object as Stack);
  return entries;
}

export class Pipeline {
  constructor(private readonly theirs: S3Client) {}

  /** Gives our client the caller's middleware, as it is at each request. What both have, ours serves. */
  adapt(client: S3Client): void {
    const ours = client.middlewareStack;
    const skipped = new Set([...entriesOf(ours).flatMap(({ name }) => name ?? []), ...LEFT_OUT]);
    const merged = () => {
      const stack = ours.clone();
      for (const { middleware, ...entry } of entriesOf(this.theirs.middlewareStack)) {
        const { name, toMiddleware } = entry;
        if (name !== undefined && skipped.has(name)) continue;
        if (toMiddleware === undefined) stack.add(middleware, entry);
        else if (LEFT_OUT.includes(toMiddleware)) stack.add(middleware, { name, step: 'build' });
        else stack.addRelativeTo(middleware, entry as never);
      }
      return stack;
    };
    client.config.cacheMiddleware = false;
    Object.defineProperty(client, 'middlewareStack', { get: merged });
  }

  async send(client: S3Client, direct: DirectRequest, common: Common): Promise<void> {
    const command = commandFor(direct, common) as Command;
    const query = Object.entries(direct.query ?? {}).filter((pair): pair is [string, string] => pair[1] !== undefined);
    command.middlewareStack.add(
      (next) => (args) => {
        const request = args.request as HttpRequest;
        request.query = { ...Object.fromEntries(query), ...request.query };
        return next(args);
      },
      { step: 'build', priority: 'high' },
    );
    // The SDK takes only a stream as the body of a download.
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        const response = result.response as { body: unknown };
        response.body = Readable.from([response.body], { objectMode: false });
        return result;
      },
      { step: 'deserialize', priority: 'low' },
    );
    await client.send(command).catch((error: unknown) => {
      // The driver reads the reply itself, and accepts some that the SDK cannot parse.
      if (!common[EXCHANGE].reply) throw error;
    });
  }
}
