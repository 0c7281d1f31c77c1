// The calls on the bucket itself, and on the versions that it keeps.
import type { BucketLocationConstraint } from '@aws-sdk/client-s3';
import type { Driver } from '../../store/driver.js';
import { parseVersions } from './objects.js';
import { sdk } from './sdk.js';
import type { Session } from './session.js';

type BucketCalls = Pick<Driver, 'listBuckets' | 'createBucket' | 'deleteBucket' | 'listVersions' | 'deleteVersion'>;

const ON_BUCKET = { raw: true, sessionless: true };

export function bucketCalls(session: Session, isAmazon: boolean, checked: (key: string) => string): BucketCalls {
  return {
    async listBuckets(call) {
      const names: string[] = [];
      let ContinuationToken: string | undefined;
      do {
        const { output } = await session.send('to list its buckets', { call, sessionless: true }, (client, common) =>
          client.send(new sdk.ListBucketsCommand({ ...common, ContinuationToken })),
        );
        names.push(...(output.Buckets ?? []).flatMap(({ Name }) => Name ?? []));
        ({ ContinuationToken } = output);
      } while (ContinuationToken);
      return names;
    },

    async createBucket(call) {
      await session.send('to create the bucket', { call, ...ON_BUCKET }, async (client, common) => {
        const region = (await client.config.region()) as BucketLocationConstraint | 'us-east-1';
        // Amazon requires a LocationConstraint for every region except us-east-1.
        const place = isAmazon && region !== 'us-east-1' ? { LocationConstraint: region } : undefined;
        await client.send(new sdk.CreateBucketCommand({ ...common, CreateBucketConfiguration: place }));
      });
    },

    async deleteBucket(call) {
      await session.send('to delete the bucket', { call, ...ON_BUCKET }, (client, common) =>
        client.send(new sdk.DeleteBucketCommand(common)),
      );
    },

    async listVersions({ prefix, cursor }, call) {
      const position = JSON.parse(cursor ?? '{}') as Record<string, string>;
      const query = { versions: '', prefix, 'encoding-type': 'url', ...position };
      const reply = await session.request('to list versions', { method: 'GET', key: '', query }, { call });
      return parseVersions(reply.body);
    },

    async deleteVersion({ key, versionId }, call) {
      const request = { method: 'DELETE', key: checked(key), query: { versionId } } as const;
      await session.request(`to delete a version of "${key}"`, request, { call });
    },
  };
}
