import type { Values } from '../../config/table.js';
import { needsSignature, plainLink, signedLink } from '../../objects/links.js';
import { notFound } from '../../objects/selection.js';
import { isStoreError } from '../../store/errors.js';
import { UserError } from '../../support/user-error.js';
import { complain } from '../output.js';
import type { URL_OPTIONS } from './options.js';
import type { Session } from './session.js';

export async function url(session: Session, { path }: { path: string }, options: Values<typeof URL_OPTIONS>) {
  const { upload, contentType, downloadName } = options;
  const mustSign = needsSignature({ upload, contentType, downloadName });
  if (options.public && mustSign) {
    throw new UserError('--upload, --content-type and --download-name need a signed link: leave out --public');
  }

  await session.forEach([path], upload ? 'write' : 'read', async (at) => {
    const { key, store } = at;
    const { driver } = store;
    const record = { path: at.show(key), method: upload ? 'PUT' : 'GET' };
    if (options.public || (!mustSign && driver.guard?.isPublic(key))) {
      const plain = plainLink(driver, key);
      session.print({ ...record, url: plain, headers: {} }, plain);
      return;
    }

    const seconds = Math.round(options.expires / 1000);
    const expires = new Date(Date.now() + seconds * 1000);
    const link = await signedLink(driver, key, { seconds, upload, contentType, downloadName }, session.call);
    // Check that the object exists, so that a mistyped name does not yield a dead link.
    if (!upload) {
      await driver.head(key, session.call).catch((error: unknown) => {
        throw isStoreError(error, 'not-found') ? notFound() : error;
      });
    }
    session.print({ ...record, ...link, expires }, link.url);
    if (session.json) return;
    for (const [name, value] of Object.entries(link.headers)) complain(`Send it with the header "${name}: ${value}"`);
  });
}
