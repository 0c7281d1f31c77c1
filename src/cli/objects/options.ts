import { STORE_OPTIONS } from '../../config/options.js';
import { POLICY_OPTIONS } from '../../config/policy-options.js';
import { ANY_STORE_KEYS } from '../../config/store-keys.js';
import type { OptionTable } from '../../config/table.js';
import { choice, duration, repeatable, size, text, toggle, type ValueKind } from '../../config/values.js';
import type { RangeRequest } from '../../objects/ranges.js';
import { TRANSFER_OPTIONS } from '../../objects/settings.js';

const count: ValueKind<number> = {
  placeholder: 'NUMBER',
  read: (typed) => (/^[1-9]\d{0,8}$/.test(typed) ? Number(typed) : undefined),
  advice: () => 'use a whole number above 0',
};

const range: ValueKind<RangeRequest> = {
  placeholder: 'FIRST-LAST',
  read(typed) {
    if (/^-[1-9]\d*$/.test(typed)) return { start: Number(typed) };
    const [, first, last] = /^(\d+)-(\d*)$/.exec(typed) ?? [];
    const [start, end] = [Number(first), last ? Number(last) : Infinity];
    return start <= end ? { start, end } : undefined;
  },
  advice: () => 'use 0-99 for the first 100 bytes, 100- for the rest, or -100 for the last 100',
};

const pair: ValueKind<[string, string]> = {
  placeholder: 'NAME=VALUE',
  read(typed) {
    const [, name, value = ''] = /^([\w.-]+)=(.*)$/s.exec(typed) ?? [];
    return name === undefined ? undefined : [name, value];
  },
  advice: () => 'write NAME=VALUE, with letters, digits, "-", "_" and "." in the name',
};

const age = duration({ least: '0', most: 'forever' });
const recursive = { kind: toggle, short: 'r', summary: 'Take directories, with all that is in them. -R is the same' };
const long = { kind: toggle, short: 'l', summary: 'Show sizes, times and storage classes' };
const verbose = { kind: toggle, short: 'v', summary: 'Name each file' };
const humanReadable = { kind: toggle, short: 'h', summary: 'Show sizes in KiB, MiB and GiB' };
const dryRun = { kind: toggle, summary: 'Name what would be done, and change nothing' };

const FILTER_OPTIONS = {
  include: { kind: repeatable(text('GLOB')), summary: 'Take only what matches this; may be repeated' },
  exclude: { kind: repeatable(text('GLOB')), summary: 'Leave what matches this, even if included; may be repeated' },
} satisfies OptionTable;

export const SESSION_OPTIONS = {
  json: { kind: toggle, summary: 'Print one JSON object a line' },
  ...TRANSFER_OPTIONS,
} satisfies OptionTable;

export const LS_OPTIONS = {
  long,
  humanReadable,
  recursive: { ...recursive, summary: 'List all that is below. -R is the same' },
  tree: { kind: toggle, summary: 'Draw all that is below as a tree' },
  sort: {
    kind: choice('name', 'size', 'time'),
    summary: 'Read the whole listing and sort it; largest or newest first',
  },
  reverse: { kind: toggle, summary: 'Sort the other way' },
  limit: { kind: count, summary: 'Stop after this many entries, and print a cursor if there are more' },
  cursor: { kind: text('CURSOR'), summary: 'Go on from where --limit stopped' },
  versions: { kind: toggle, summary: 'List every version that the store keeps, of all that is below' },
} satisfies OptionTable;

export const FIND_OPTIONS = {
  name: { kind: text('GLOB'), summary: "The file's own name matches this" },
  minSize: { kind: size({ least: '0' }), summary: 'It has at least this size' },
  maxSize: { kind: size({ least: '0' }), summary: 'It has at most this size' },
  newerThan: { kind: age, summary: 'It was written within this time' },
  olderThan: { kind: age, summary: 'It was written before that' },
  contentType: { kind: text('GLOB'), summary: 'Its type matches this, such as image/*; may cost a request a file' },
  long,
} satisfies OptionTable;

export const CAT_OPTIONS = {
  range: { kind: range, summary: 'Only these bytes: 0-99, 100- or -100' },
  versionId: { kind: text('ID'), summary: 'This version, as ls --versions shows it' },
} satisfies OptionTable;

export const DU_OPTIONS = {
  humanReadable,
  depth: { kind: count, short: 'd', summary: 'Show the directories down to this depth too' },
  summarize: { kind: toggle, short: 's', summary: 'Show only the total, as without --depth' },
  ...FILTER_OPTIONS,
} satisfies OptionTable;

export const MKDIR_OPTIONS = {
  parents: {
    kind: toggle,
    short: 'p',
    summary: 'Make missing parents and accept an existing directory, as without it',
  },
} satisfies OptionTable;

export const WRITE_OPTIONS = {
  archive: { kind: toggle, short: 'a', summary: 'Keep modes, times and symbolic links, as mv always does. Implies -r' },
  followSymlinks: { kind: toggle, short: 'L', summary: 'Copy what symbolic links lead to' },
  dryRun,
  ...FILTER_OPTIONS,
  contentType: { kind: text('TYPE'), summary: "In place of the source's type, or of what the name suggests" },
  cacheControl: { kind: text('TEXT'), summary: 'The Cache-Control header of the copies' },
  contentDisposition: { kind: text('TEXT'), summary: 'The Content-Disposition header of the copies' },
  metadata: { kind: repeatable(pair), summary: "Add this to the source's metadata; may be repeated" },
  parallel: { kind: count, default: '256', summary: 'How many files are under way at once' },
  verbose,
} satisfies OptionTable;

export const COPY_OPTIONS = {
  recursive,
  noClobber: { kind: toggle, short: 'n', summary: 'Skip a file whose destination exists' },
  ifMatch: { kind: text('VERSION'), summary: 'Replace only this version of the destination, as stat shows it' },
  ...WRITE_OPTIONS,
} satisfies OptionTable;

export const SYNC_OPTIONS = {
  delete: { kind: toggle, summary: 'Then remove what the source lacks, unless anything failed' },
  checksum: { kind: toggle, short: 'c', summary: 'Compare the bytes of files of one size, whatever their times' },
  ...WRITE_OPTIONS,
} satisfies OptionTable;

export const RM_OPTIONS = {
  recursive,
  force: { kind: toggle, short: 'f', summary: 'A path that does not exist is no error' },
  dryRun,
  ...FILTER_OPTIONS,
  ifMatch: { kind: text('VERSION'), summary: 'Remove only this version, as stat shows it' },
  permanent: { kind: toggle, summary: 'Remove every version, and keep none in the trash' },
  verbose,
} satisfies OptionTable;

export const URL_OPTIONS = {
  expires: { kind: duration({ least: '1s', most: '3650d' }), default: '1h', summary: 'How long a signed link lasts' },
  upload: { kind: toggle, summary: 'A link to upload to, with PUT' },
  public: { kind: toggle, summary: 'The plain address, which works only if anyone may read the file' },
  contentType: { kind: text('TYPE'), summary: 'What a download is served as, or an upload must be sent as' },
  downloadName: { kind: text('NAME'), summary: 'Have a browser save the file under this name' },
  publicUrl: ANY_STORE_KEYS.publicUrl,
} satisfies OptionTable;

export const CONFIRM_OPTIONS = {
  yes: { kind: toggle, short: 'y', summary: 'Do not ask first' },
} satisfies OptionTable;

/** The help groups. A command's own option hides a store's option of the same name. */
export function groupsWith(own: OptionTable): Record<string, OptionTable> {
  const policy = Object.entries<OptionTable[string]>(POLICY_OPTIONS).filter(([key]) => !(key in own));
  return { Command: { ...own, ...SESSION_OPTIONS }, Store: STORE_OPTIONS, Policy: Object.fromEntries(policy) };
}
