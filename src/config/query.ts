// The options that follow a source's URL, as in `s3://bucket?region=eu-west-1`.
import { UserError } from '../support/user-error.js';
import { STORE_OPTIONS, type StoreOptions } from './options.js';
import { nearest } from './spelling.js';
import { nameOf, readGiven, type OptionTable } from './table.js';

export const isUrl = (text: string) => /^[a-z][a-z\d+.-]*:\/\//i.test(text);

/** Strips the query and user info for an error message: an invalid source may be a URL with a secret but no scheme. */
export const withoutSecrets = (text: string) => text.replace(/\?.*/s, '').replace(/^.*@/s, '');

/** Strips the user info and the query of a URL. */
export const withoutUrlSecrets = (url: string) => url.replace(/(?<=\/\/)[^/]*@|\?.*/gs, '');

/** The query and user info of an HTTP URL belong to the server: they are not options, and may be secret. */
export const isWebUrl = (url: string) => /^https?:\/\//i.test(url);

/** Secret options are not allowed in a URL. The rest are marked secret too, so that no error echoes a misplaced one. */
const QUERY_OPTIONS: OptionTable = Object.fromEntries(
  Object.entries<OptionTable[string]>(STORE_OPTIONS)
    .filter(([, { kind }]) => !kind.secret)
    .map(([key, option]) => [key, { ...option, kind: { ...option.kind, secret: true } }]),
);

/** A relative path in the query starts from `base`. */
export function splitQuery(text: string, base?: string): { url: string; options: StoreOptions } {
  const at = isWebUrl(text) ? -1 : text.indexOf('?');
  if (at < 0) return { url: text, options: {} };
  const known = Object.keys(QUERY_OPTIONS).map(nameOf);
  const assignments = [...new URLSearchParams(text.slice(at + 1))].map(([name, value]) => {
    if (known.includes(name)) return { name, text: value || undefined, prefix: "The source's query option ", base };
    const suggestion = nearest(name, known);
    const remedy = suggestion ? `: did you mean ${suggestion}?` : `. Use: ${known.join(', ')}`;
    throw new UserError(`Unknown option "${name}" in the source's query${remedy}`);
  });
  return { url: text.slice(0, at), options: readGiven(QUERY_OPTIONS, assignments) };
}
