// The `-o key=value,...` form, as mount(8) passes it.
import { UserError } from '../support/user-error.js';
import type { Assignment } from './table.js';

const prefix = '-o ';

/** Options meant for mount(8) or systemd, or with no effect here: a mount is always nosuid and nodev. */
const IGNORED = [
  /^(defaults|-netdev|nofail|nobootwait|users|owner|group|silent|loud|async|default-permissions|nonempty)$/,
  /^(no)?(auto|user|dev|suid|mand|iversion|lazytime|(dir|rel|strict)?atime)$/,
  /^(x-|X-|comment=|user=)/,
];

const ALIASES = new Map([
  ['ro', { name: 'read-only', text: 'true' }],
  ['rw', { name: 'read-only', text: 'false' }],
  ['no-supervise', { name: 'supervise', text: 'false' }],
  ['exec', { name: 'noexec', text: 'false' }],
]);

/** Options that we cannot honour, and that would mislead if silently ignored. */
const REFUSED = new Map([
  ['remount', 'unmount and mount again, or send the daemon SIGHUP to reload its config file'],
  ['sync', 'leave it out. Without write-back, close and fsync already wait for the bucket'],
  ['dirsync', 'leave it out. Without write-back, a change to a directory already waits for the bucket'],
]);

/** A comma between double quotes belongs to the value. */
const ITEM = /(?:[^,"]|"[^"]*")+/g;

export function parseOptionList(list: string): Assignment[] {
  if (list.split('"').length % 2 === 0) throw new UserError('-o has a double quote that is never closed');
  return (list.match(ITEM) ?? []).flatMap((item): Assignment[] => {
    const [key = '', ...value] = item.replaceAll('"', '').split('=');
    const name = key.trim().replaceAll('_', '-');
    if (IGNORED.some((pattern) => pattern.test(value.length > 0 ? `${name}=` : name))) return [];
    if (value.length > 0) return [{ name, text: value.join('='), prefix }];
    const [alias, remedy] = [ALIASES.get(name), REFUSED.get(name)];
    if (alias) return [{ ...alias, prefix }];
    if (remedy) throw new UserError(`${prefix}${name} is not supported: ${remedy}`);
    // An item that is not a valid name is the tail of a value with a comma. It may be a secret, so do not echo it.
    if (!/^[\w.-]*$/.test(name)) throw new UserError('-o has a value with a comma: put it in double quotes');
    return name === '' ? [] : [{ name, text: undefined, prefix }];
  });
}
