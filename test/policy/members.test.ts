// A policy on a store that is made of others, and on its members.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openSpec } from '../../src/open/index.js';
import { recordingLog } from '../store/helpers.js';
import { Client, errnoFrom } from '../vfs/client.js';
import { policyOf, trashed } from './subject.js';

const SHAPES = {
  tiered: ([hot, cold]) => ({ hot, cold, hotFor: 0 }),
  mirror: ([primary, backup]) => ({ primary, backup }),
  pool: (members) => ({ members, strategy: 'round-robin' }),
};

describe.each(Object.keys(SHAPES))('a store of type %s', (type) => {
  async function opened(options, memberOptions = []) {
    const home = mkdtempSync(join(tmpdir(), 'bucketmount-members-'));
    const members = ['one', 'two'].map((name) => {
      mkdirSync(join(home, name));
      return {
        type: 'plain',
        name,
        url: `local://${join(home, name)}`,
        options: {},
        policy: policyOf(...memberOptions),
      };
    });
    const spec = { type, name: 'whole', policy: policyOf(...options), path: 'sub', ...SHAPES[type](members) };
    const store = await openSpec(spec, { log: recordingLog(), timeout: 60_000, stateDir: join(home, 'state') });
    onTestFinished(() => store.close().then(() => rmSync(home, { recursive: true })));
    return { store, client: await Client.open(store.driver, { writeBack: true, metadataTtl: 0 }) };
  }

  test('keeps its trash and its leases in members that deny by default', async () => {
    const { store, client } = await opened(['trash=1d', 'lock-renames'], ['rule=allow all sub', 'deny-by-default']);
    await client.mkdir('d');
    for (const name of ['a', 'b', 'c']) await client.writeFile(`d/${name}`, name);
    await client.sync();
    await client.rename('d', 'e');
    await client.sync();
    for (const name of ['a', 'b']) await client.unlink(`e/${name}`);
    expect(await client.sync()).toEqual({ unsent: [], failed: [] });
    expect(await trashed(store.policy.trash)).toEqual(['e/a', 'e/b']);
    expect(await store.policy.trash.restore('e')).toMatchObject({
      restored: [{ key: 'e/a' }, { key: 'e/b' }],
      failures: [],
    });
    expect(await client.list('e')).toEqual(['a', 'b', 'c']);
    expect(await client.readText('e/b')).toBe('b');
    expect(await trashed(store.policy.trash)).toEqual([]);
  });

  test("refuses at the call what a member's policy would", async () => {
    const { client } = await opened([], ['rule=deny write sub/no', 'max-file-size=3']);
    expect(await errnoFrom(client.writeFile('no', 'x'))).toBe('EACCES');
    expect(await errnoFrom(client.writeFile('large', 'four'))).toBe('EFBIG');
  });
});
