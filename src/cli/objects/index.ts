import type { OptionTable, Values } from '../../config/table.js';
import type { Command, Operands } from '../command.js';
import * as tables from './options.js';
import type { Session } from './session.js';

type Work<Key extends string, Table> = (
  session: Session,
  operands: Operands<Key>,
  options: Values<Table>,
) => Promise<void>;

export function define<Key extends string, Table extends OptionTable>(
  command: Omit<Command<Key>, 'run' | 'options'> & { table: Table; load: () => Promise<Work<Key, Table>> },
): Command<Key> {
  const { table, load, ...help } = command;
  return {
    ...help,
    options: tables.groupsWith(table),
    async run(operands, flags, common) {
      const [{ runSession }, work] = await Promise.all([import('./session.js'), load()]);
      return runSession(table, flags, common, (session, options) => work(session, operands, options));
    },
  };
}

const PATH = 'A URL, NAME:path from the config file, a local path or a path in a mount';
const PATHS = `${PATH}. Quote a glob: * stays in one directory, and ** descends`;
const BUCKET = { bucket: 'Such as s3://photos, or a store of the config file' };
const COPY_OPERANDS = {
  'sources...': `${PATHS}. A final / means its contents, and - is standard input`,
  destination: 'A final / means "into", and - is standard output',
};

/** The commands that need no mount. */
export const OBJECT_COMMANDS: Command[] = [
  define({
    name: 'ls',
    summary: 'List a directory of any store',
    operands: { path: PATHS },
    table: tables.LS_OPTIONS,
    load: async () => (await import('./list.js')).ls,
  }),
  define({
    name: 'find',
    summary: 'Find files by name, size, age and content type',
    operands: { path: PATHS },
    table: tables.FIND_OPTIONS,
    load: async () => (await import('./find.js')).find,
  }),
  define({
    name: 'du',
    summary: 'Count the bytes and files below a path',
    operands: { 'paths...': PATHS },
    table: tables.DU_OPTIONS,
    load: async () => (await import('./du.js')).du,
  }),
  define({
    name: 'stat',
    summary: "Show an object's size, version, headers and metadata",
    operands: { 'paths...': PATHS },
    table: {},
    load: async () => (await import('./stat.js')).stat,
  }),
  define({
    name: 'cat',
    summary: 'Write objects to standard output',
    operands: { 'paths...': PATHS },
    table: tables.CAT_OPTIONS,
    load: async () => (await import('./cat.js')).cat,
  }),
  define({
    name: 'cp',
    summary: 'Copy between any two stores, or to and from the disk',
    operands: COPY_OPERANDS,
    table: tables.COPY_OPTIONS,
    load: async () => (await import('./copy.js')).cp,
  }),
  define({
    name: 'mv',
    summary: 'Copy, and remove each source once its copy is confirmed',
    operands: COPY_OPERANDS,
    table: tables.COPY_OPTIONS,
    load: async () => (await import('./copy.js')).mv,
  }),
  define({
    name: 'sync',
    summary: "Make a directory's contents match another's, and copy only what differs",
    operands: {
      source: `A directory. ${PATH}`,
      destination: 'The directory to change, which is made if it is missing',
    },
    table: tables.SYNC_OPTIONS,
    load: async () => (await import('./sync.js')).sync,
  }),
  define({
    name: 'mkdir',
    summary: 'Make directories',
    operands: { 'paths...': PATH },
    table: tables.MKDIR_OPTIONS,
    load: async () => (await import('./mkdir.js')).mkdir,
  }),
  define({
    name: 'rm',
    summary: 'Remove objects',
    operands: { 'paths...': PATHS },
    table: tables.RM_OPTIONS,
    load: async () => (await import('./remove.js')).rm,
  }),
  define({
    name: 'url',
    summary: 'Print a link to download or upload a file',
    operands: { path: PATH },
    table: tables.URL_OPTIONS,
    load: async () => (await import('./url.js')).url,
  }),
  define({
    name: 'bucket list',
    summary: "Name an account's buckets",
    operands: { store: 's3://, gs:// or az://, or a store of the config file' },
    table: {},
    load: async () => (await import('./bucket.js')).list,
  }),
  define({
    name: 'bucket create',
    summary: 'Make a bucket',
    operands: BUCKET,
    table: {},
    load: async () => (await import('./bucket.js')).create,
  }),
  define({
    name: 'bucket exists',
    summary: 'Exit with 0 if a bucket exists, 1 if it does not, and 2 if the store does not say',
    operands: BUCKET,
    table: {},
    load: async () => (await import('./bucket.js')).exists,
  }),
  define({
    name: 'bucket clear',
    summary: 'Remove every version of every object, for good',
    operands: BUCKET,
    table: tables.CONFIRM_OPTIONS,
    load: async () => (await import('./bucket.js')).clear,
  }),
  define({
    name: 'bucket delete',
    summary: 'Remove an empty bucket',
    operands: BUCKET,
    table: tables.CONFIRM_OPTIONS,
    load: async () => (await import('./bucket.js')).remove,
  }),
];
