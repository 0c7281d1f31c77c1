// The policy of docs/s3.md, enforced by a real MinIO.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { available, createBucket } from '../../support/buckets.js';
import { mount } from '../../support/mount.js';
import { server } from '../../support/servers/index.js';
import { mc } from '../../support/servers/minio.js';
import { scratchFile } from './stand-ins.js';

const PAGE = fs.readFileSync(new URL('../../../docs/s3.md', import.meta.url), 'utf8');
const SECRET = 'least-secret';

/** As the page says to adapt it for MinIO. */
function documentedPolicy(bucket, prefix) {
  const [, text] = /## Least permissions[^]*?```json([^]*?)```/.exec(PAGE);
  const policy = JSON.parse(text.replaceAll('BUCKET', bucket).replaceAll('PREFIX', prefix));
  for (const statement of policy.Statement) {
    statement.Action = [statement.Action].flat().filter((action) => !action.endsWith('Acl'));
  }
  return policy;
}

test('it has the rights that Amazon asks of one who copies a tagged object', () => {
  const actions = documentedPolicy('b', 'p').Statement.flatMap(({ Action }) => Action);
  expect(actions).toEqual(expect.arrayContaining(['s3:GetObjectTagging', 's3:PutObjectTagging']));
});

test.runIf(await available('minio'))('it lets a mount rename a tagged object, and keep the tags', async () => {
  const [bucket, minio] = [await createBucket('minio'), await server('minio')];
  const { name, client } = bucket;
  const file = scratchFile('policy.json', JSON.stringify(documentedPolicy(name, 'team')));
  await mc(minio, 'admin', 'policy', 'create', 'minio', name, file);
  await mc(minio, 'admin', 'user', 'add', 'minio', name, SECRET);
  await mc(minio, 'admin', 'policy', 'attach', 'minio', name, '--user', name);
  await client.sdk.putObject({ Bucket: name, Key: 'team/a', Body: 'x', Tagging: 'cost=lab' });

  const env = { AWS_ACCESS_KEY_ID: name, AWS_SECRET_ACCESS_KEY: SECRET };
  const mounted = await mount({ ...bucket, url: `${bucket.url}/team`, env });
  await mounted.sh('mkdir d; mv a d/b');
  expect(await client.keys()).toEqual(expect.not.arrayContaining(['team/a']));
  const { TagSet } = await client.sdk.getObjectTagging({ Bucket: name, Key: 'team/d/b' });
  expect(TagSet).toEqual([{ Key: 'cost', Value: 'lab' }]);
});
