import { existsSync } from 'node:fs';
import type { Location } from '../../objects/location.js';
import type { Store } from '../../open/index.js';
import { UserError } from '../../support/user-error.js';
import type { Intent } from '../objects/locator.js';
import type { Session } from '../objects/session.js';

const TYPE_NAMES = { sweeper: 'tiered store', mirror: 'mirror' };

export interface Target<Composite> {
  composite: Composite;
  /** Relative to the store's root, like the composite's keys, even if a mount shows only part of the store. */
  key: string;
  show: Location['show'];
}

export async function locateComposite<Part extends keyof typeof TYPE_NAMES>(
  { locator }: Session,
  typed: string,
  part: Part,
  intent: Intent,
): Promise<Target<NonNullable<Store[Part]>>> {
  // An existing local file wins over a store of the same name, which must then be written `NAME:`.
  const isName = /^[\w.-]+$/.test(typed) && !existsSync(typed);
  const at = await (isName ? locator.locateStore(typed, intent) : locator.locate(typed, intent));
  const { [part]: composite, prefix } = at.store;
  if (!composite) {
    const type = TYPE_NAMES[part];
    throw new UserError(
      `${typed} is not in a ${type}. Name one from the config file, even if it is a member of another`,
    );
  }
  return { composite, key: prefix + at.key, show: (key) => at.show(key.slice(prefix.length)) };
}
