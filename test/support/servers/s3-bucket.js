// A bucket on an S3 server, with a client that shares no code with the product: the SDK as it comes.
import { readFileSync } from 'node:fs';
import { S3_KEYS } from '../environment.js';

const HEADERS = ['contentType', 'contentEncoding', 'contentLanguage', 'contentDisposition', 'cacheControl'];

const capitalised = (name) => name[0].toUpperCase() + name.slice(1);

function orMissing(error) {
  if (error.$metadata?.httpStatusCode !== 404) throw error;
}

export async function connect({ endpoint, caBundle }) {
  const { S3 } = await import('@aws-sdk/client-s3');
  return new S3({
    // For that header the SDK makes an agent of its own, which lacks our authority.
    expectContinueHeader: false,
    endpoint,
    region: 'us-east-1',
    credentials: { ...S3_KEYS },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    ...(caBundle && { requestHandler: { httpsAgent: { ca: readFileSync(caBundle) } } }),
  });
}

/** Takes what the server's `start` gave. */
export async function createS3Bucket({ endpoint, caBundle, scheme = 's3' }, Bucket, { versioned = false } = {}) {
  const sdk = await connect({ endpoint, caBundle });
  await sdk.createBucket({ Bucket });
  if (versioned) await sdk.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });

  const client = {
    sdk,
    async put(Key, bytes, options = {}) {
      const settings = Object.fromEntries(Object.entries(options).map(([name, value]) => [capitalised(name), value]));
      await sdk.putObject({ Bucket, Key, Body: Buffer.from(bytes), ...settings });
    },
    async get(Key) {
      const reply = await sdk.getObject({ Bucket, Key }).catch(orMissing);
      return reply && Buffer.concat(await reply.Body.toArray());
    },
    async head(Key) {
      const reply = await sdk.headObject({ Bucket, Key }).catch(orMissing);
      if (!reply) return undefined;
      const headers = Object.fromEntries(HEADERS.map((name) => [name, reply[capitalised(name)]]));
      const { ContentLength: size, ETag: version, Metadata: metadata, StorageClass: storageClass } = reply;
      return { size, version, metadata, storageClass, ...headers };
    },
    async keys(Prefix = '') {
      const keys = [];
      let ContinuationToken;
      do {
        const page = await sdk.listObjectsV2({ Bucket, Prefix, ContinuationToken });
        keys.push(...(page.Contents ?? []).map(({ Key }) => Key));
        ContinuationToken = page.NextContinuationToken;
      } while (ContinuationToken);
      return keys;
    },
    async delete(Key) {
      await sdk.deleteObject({ Bucket, Key });
    },
  };
  const args = ['--endpoint', endpoint, ...(caBundle ? ['--ca-bundle', caBundle] : [])];
  return { url: `${scheme}://${Bucket}`, args, env: {}, options: { endpoint, ...(caBundle && { caBundle }) }, client };
}
