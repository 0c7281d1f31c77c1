// Two writers can put one name on different members, and one copy then hides the other until its writer withdraws it.
// Nobody has seen the hidden copy, so whoever must remove it first keeps it as a conflict copy.
import { inheritedFrom, type Call, type DescribedObject } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import { conflictKey } from '../../store/formats/conflict-copy.js';
import { keepingTime } from '../../store/formats/details.js';
import { isReserved } from '../../store/formats/reserved.js';
import { TOKEN_NAME } from '../../store/formats/write-token.js';
import { isDirectoryKey } from '../../store/keys.js';
import { requireProof } from '../../transfer/proof.js';
import { Copier } from '../../transfer/relay.js';
import { isCopyOf, type Layout, type Replica } from './layout.js';

const copier = new Copier();
const tokenOf = ({ details }: DescribedObject) => details.metadata[TOKEN_NAME];

/**
 * False for the same write on two members, for what a move between tiers has left, and for namesakes that other programs
 * put there. An old copy that a write failed to delete cannot always be told from a rival's, and counts as one.
 */
function mayBeRival(layout: Layout, hidden: DescribedObject, winner: DescribedObject): boolean {
  if (isDirectoryKey(hidden.key) || isReserved(hidden.key) || hidden.size === 0) return false;
  if (tokenOf(hidden) === tokenOf(winner) || isCopyOf(layout, hidden, winner)) return false;
  if (layout.winner === 'newest') return true;
  // Writing to a file that another program stored cold always leaves that copy hidden for a moment.
  return tokenOf(hidden) !== undefined && layout.provenance.originOf(hidden)?.version === undefined;
}

/** Call before a hidden copy is deleted or replaced. True if its bytes now have another name too. */
export async function keepIfRival(layout: Layout, hidden: Replica, winner: Replica, call?: Call): Promise<boolean> {
  const { member, object } = hidden;
  if (!mayBeRival(layout, object, winner.object)) return false;
  const key = conflictKey(object.key);
  const options = { details: keepingTime(object), expect: null, ...inheritedFrom(object, { newBytes: false }) };
  try {
    const copy = await copier.within(member.driver, object, key, options, call);
    await requireProof({ store: member.driver, source: object, copy, origin: 'reply', replaced: null }, call);
  } catch (error) {
    // Its writer has withdrawn it.
    if (isStoreError(error, 'source-changed', 'not-found')) return false;
    throw error;
  }
  layout.log.warn(`${object.key}: another version was hidden on ${member.name}, and is kept as ${key}`);
  return true;
}
