// Detects two members that are one bucket under different URLs. The composite would take the only copy for a duplicate
// and delete it. When two members show an identical object, a probe is written to one and looked for on the other.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Call, DescribedObject } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { isDirectoryKey } from '../../store/keys.js';
import { known, presenceOf, withGrace } from '../../store/outcome.js';
import { ignore, SharedCalls } from '../../support/promises.js';
import { mayBeSameObject } from '../../transfer/proof.js';
import type { NamedDriver } from '../index.js';

export interface MemberObject {
  member: NamedDriver;
  object: DescribedObject;
}

function lookAlike(a: DescribedObject, b: DescribedObject): boolean {
  return mayBeSameObject(a, b.version) && a.modified === b.modified && isDeepStrictEqual(a.details, b.details);
}

async function showsWritesOf(writer: NamedDriver, reader: NamedDriver, call?: Call): Promise<boolean> {
  const key = `${LOCKS_PREFIX}probe.${randomUUID()}`;
  try {
    await writer.driver.put(key, [], { details: { headers: {}, metadata: {} } }, call);
    return known(await presenceOf(reader.driver, key, call)) !== undefined;
  } finally {
    await withGrace(call, (own) => writer.driver.delete([{ key }], own)).catch(ignore);
  }
}

export class Distinctness {
  private readonly areOne = new Map<string, boolean>();
  private readonly tests = new SharedCalls<boolean>();

  constructor(private readonly name: string) {}

  /** Takes what several members hold at one key, and throws if two of them are one object. */
  async require(found: readonly MemberObject[], call?: Call): Promise<void> {
    for (const [index, a] of found.entries()) {
      for (const b of found.slice(index + 1)) {
        if (isDirectoryKey(a.object.key) || !lookAlike(a.object, b.object)) continue;
        if (!(await this.test(a.member, b.member, call))) continue;
        const members = `${a.member.name} and ${b.member.name} hold the same objects`;
        throw new StoreError('invalid', `the store ${this.name} overlaps itself: ${members}`);
      }
    }
  }

  private async test(a: NamedDriver, b: NamedDriver, call?: Call): Promise<boolean> {
    const pair = JSON.stringify([a.name, b.name].sort());
    const [writer, reader] = a.driver.capabilities.writable ? [a, b] : [b, a];
    const areOne = this.areOne.get(pair) ?? (await this.tests.run(pair, () => showsWritesOf(writer, reader, call)));
    this.areOne.set(pair, areOne);
    return areOne;
  }
}
