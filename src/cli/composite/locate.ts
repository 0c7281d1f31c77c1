import { existsSync } from 'node:fs';
import type { Location } from '../../objects/location.js';
import { UserError } from '../../support/user-error.js';
import type { Intent } from '../objects/locator.js';
import type { Session } from '../objects/session.js';

const TYPE_NAMES = { sweeper: 'tiered store', mirror: 'mirror' };

export async function locateComposite(
  { locator }: Session,
  typed: string,
  part: keyof typeof TYPE_NAMES,
  intent: Intent,
): Promise<Location> {
  // An existing local file wins over a store of the same name, which must then be written `NAME:`.
  const isName = /^[\w.-]+$/.test(typed) && !existsSync(typed);
  const at = await (isName ? locator.locateStore(typed, intent) : locator.locate(typed, intent));
  if (!at.store[part]) {
    const type = TYPE_NAMES[part];
    throw new UserError(
      `${typed} is not in a ${type}. Name one from the config file, even if it is a member of another`,
    );
  }
  return at;
}
