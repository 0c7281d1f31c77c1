// Deletes every copy of a key. The winner goes last, so that no failure or crash can uncover an older one.
import type { Call, Deletion, DescribedObject, Driver } from '../../store/driver.js';
import { StoreError, unmet } from '../../store/errors.js';
import { LOCKS_PREFIX } from '../../store/formats/reserved.js';
import { isDirectoryKey } from '../../store/keys.js';
import { inDoubt } from '../../store/outcome.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { allFinished } from '../../support/promises.js';
import { isCopyOf, locate, type Replica, type Layout } from './layout.js';
import { keepIfRival } from './rivals.js';

const PARALLEL_LOOKS = 32;
/** A hidden copy changes under us only when a move replaces it. */
const TRIES = 3;

type Failures = Map<string, StoreError>;

interface Removal {
  deletion: Deletion;
  replicas: Replica[];
}

/** Any number of keys, in batches that the store takes. */
export async function deleteFrom(store: Driver, deletions: readonly Deletion[], call?: Call): Promise<Failures> {
  const size = store.capabilities.maxDeleteBatch;
  const batches = Array.from({ length: Math.ceil(deletions.length / size) }, (_, index) =>
    deletions.slice(index * size, (index + 1) * size),
  );
  const failures = await mapConcurrently(batches, PARALLEL_LOOKS, (batch) => store.delete(batch, call));
  return new Map(failures.flatMap((failed) => [...failed]));
}

async function deleteCopies(layout: Layout, removals: Removal[], which: 'hidden' | 'winner', call?: Call) {
  const copies = removals.flatMap(({ deletion, replicas }) =>
    (which === 'winner' ? replicas.slice(0, 1) : replicas.slice(1)).map(({ member, object }) => ({
      member,
      deletion: {
        key: deletion.key,
        version: deletion.version && object.version,
        permanent: deletion.permanent,
        // The caller has kept only the winner's bytes.
        preserved:
          deletion.preserved && replicas.slice(0, 1).every((winner) => isCopyOf(layout, winner.object, object)),
      },
    })),
  );
  const failures = await allFinished(
    layout.members.map((member) => {
      const own = copies.filter((copy) => copy.member === member).map(({ deletion }) => deletion);
      return deleteFrom(member.driver, own, call);
    }),
  );
  return new Map(failures.flatMap((failed) => [...failed]));
}

/** Whether `found` is a tier move's copy of the deleted version, or of an earlier one. */
function isLeftOver(layout: Layout, found: DescribedObject, { deletion, replicas }: Removal, nonces: Set<string>) {
  const origin = layout.provenance.originOf(found);
  const gone = replicas[0]?.object;
  if (!origin) return false;
  const wasUnderWay = nonces.has(layout.provenance.nonceOf(found.details) ?? '');
  if (!gone) return deletion.version === undefined ? wasUnderWay : origin.version === deletion.version;
  if (wasUnderWay) return origin.modified <= gone.modified;
  const isOfIt = origin.version === undefined ? isCopyOf(layout, found, gone) : origin.version === gone.version;
  return isOfIt && origin.modified === Math.floor(gone.modified);
}

/** Copies that tier moves made while these files were being deleted. The mover may crash before it removes them. */
async function leftByMoves(layout: Layout, removals: Removal[], call: Call): Promise<Deletion[]> {
  const files = removals.filter(({ deletion: { key } }) => !isDirectoryKey(key) && !key.includes(LOCKS_PREFIX));
  if (!layout.awaitMoves || files.length === 0) return [];
  const nonces = await layout.awaitMoves(
    files.map(({ deletion }) => deletion.key),
    call,
  );
  const left = await mapConcurrently(files, PARALLEL_LOOKS, async (removal) => {
    const [found] = await locate(layout, removal.deletion.key, 'winner', call);
    const isLeft = found && isLeftOver(layout, found.object, removal, nonces);
    return isLeft ? [{ ...removal.deletion, version: found.object.version }] : [];
  });
  return left.flat();
}

/** A file that has only moved is still the version that was asked for. */
function refusalOf(layout: Layout, { deletion: { key, version }, replicas: [winner] }: Removal) {
  if (!winner || layout.provenance.originOf(winner.object)?.version === version) return undefined;
  return unmet(key, version, winner.object.version);
}

/** Deletes the keys from all members. Fails if one is down, because its copy would reappear when it came back. */
export async function removeEverywhere(
  layout: Layout,
  deletions: readonly Deletion[],
  outer?: Call,
  tries = TRIES,
): Promise<Failures> {
  const call = { ...outer, authoritative: true };
  const failures: Failures = new Map();
  const found = await mapConcurrently(deletions, PARALLEL_LOOKS, async (deletion) => {
    const removal = { deletion, replicas: await locate(layout, deletion.key, 'all', call) };
    await layout.distinctness.require(removal.replicas, call);
    const refusal = refusalOf(layout, removal);
    const [winner, ...hidden] = removal.replicas;
    if (refusal) failures.set(deletion.key, refusal);
    else if (winner) for (const replica of hidden) await keepIfRival(layout, replica, winner, call);
    return removal;
  });
  const going = () => found.filter(({ deletion }) => !failures.has(deletion.key));

  const blocked = await deleteCopies(layout, going(), 'hidden', call);
  for (const [key, error] of blocked) failures.set(key, error);
  try {
    for (const [key, error] of await deleteCopies(layout, going(), 'winner', call)) failures.set(key, error);
    const again = deletions.filter(({ key }) => blocked.get(key)?.kind === 'precondition');
    again.push(...(await leftByMoves(layout, going(), call)));
    if (again.length === 0) return failures;
    const still = tries > 1 ? await removeEverywhere(layout, again, call, tries - 1) : undefined;
    for (const { key } of again) {
      const error = still ? still.get(key) : new StoreError('unavailable', `"${key}" keeps moving between members`);
      if (error) failures.set(key, inDoubt(error));
      else failures.delete(key);
    }
    return failures;
  } catch (error) {
    // Other members, or other batches, may have done their part.
    throw inDoubt(error);
  }
}
