import { makeDirectory } from '../../objects/make-directory.js';
import { asDirectory } from '../../objects/selection.js';
import { UserError } from '../../support/user-error.js';
import type { Session } from './session.js';

export function mkdir(session: Session, { paths }: { paths: string[] }): Promise<void> {
  return session.forEach(paths, 'write', async (at) => {
    const path = at.show(asDirectory(at.key));
    if (at.key === '' && !at.store.driver.capabilities.rootMarker) {
      throw new UserError(`${path} is a whole bucket. To make one, use bucket create`);
    }
    session.print({ action: (await makeDirectory(at, session.call)) ? 'created' : 'skipped', path });
  });
}
