// The files of the built app. They hold nothing of a store, so they need no token.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { contentTypeOf } from '../../index.js';
import { HttpError } from '../../server/errors.js';

const APP = fileURLToPath(new URL('../../web/app/', import.meta.url));

/** Only the app's own scripts run. Previews and uploads may go to any bucket. */
const POLICY = [
  "default-src 'self'",
  "style-src 'self' 'unsafe-inline'",
  ...['img', 'media', 'connect', 'frame'].map((kind) => `${kind}-src 'self' http: https: blob: data:`),
  ...['object-src', 'base-uri', 'form-action', 'frame-ancestors'].map((name) => `${name} 'none'`),
].join('; ');

const HEADERS = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
};

/** Read once, so that no path of a request reaches the disk. */
export function loadPages(): (request: Request) => Response {
  const names = existsSync(APP) ? readdirSync(APP, { recursive: true, encoding: 'utf8' }) : [];
  const files = names.filter((name) => statSync(join(APP, name)).isFile());
  const pages = new Map(files.map((name) => [`/${name}`, readFileSync(join(APP, name))]));
  return ({ url, method }) => {
    const path = new URL(url).pathname.replace(/^\/$/, '/index.html');
    const bytes = ['GET', 'HEAD'].includes(method) && pages.get(path);
    if (!bytes)
      throw new HttpError('not-found', pages.size > 0 ? 'No such page' : 'The app is not built: run npm run build');
    // An asset's name has its hash.
    const caching = path.startsWith('/assets/') ? 'max-age=31536000, immutable' : 'no-cache';
    return new Response(bytes, {
      headers: { ...HEADERS, 'content-type': contentTypeOf(path), 'cache-control': caching },
    });
  };
}
