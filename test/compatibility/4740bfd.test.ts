// What release 4740bfd left behind opens whole. write-fixtures.js shows how each fixture came about.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MiB } from '../../src/support/units.js';
import { BUCKETMOUNT, runOrThrow } from '../support/cli.js';
import { mount } from '../support/mount.js';
import { failing, reportOf, UNFLUSHED } from '../support/reports.js';
import { Site } from './site.js';

async function open(name) {
  const site = await Site.start(name);
  onTestFinished(() => site.s3.close());
  return {
    site,
    facts: await site.load(join(import.meta.dirname, '4740bfd', name)),
    command: (...args) => runOrThrow(BUCKETMOUNT, [...args, ...site.args]),
    mountSite: (...args) => mount(site, { cacheDir: site.cacheDir, args }),
  };
}

const withoutMarkers = (texts) => Object.fromEntries(Object.entries(texts).filter(([key]) => !key.endsWith('/')));

/**
 * The text of each file and the target of each symlink, by its path. Node's recursive readdir makes synchronous calls,
 * which would keep the model from answering.
 */
async function treeOf({ directory }, below = '') {
  const tree = {};
  for (const name of await fs.promises.readdir(join(directory, below))) {
    const path = join(below, name);
    const stat = await fs.promises.lstat(join(directory, path));
    if (stat.isDirectory()) Object.assign(tree, await treeOf({ directory }, path));
    else tree[path] = await fs.promises[stat.isFile() ? 'readFile' : 'readlink'](join(directory, path), 'utf8');
  }
  return tree;
}

/** Keeps a long run of zeros out of a failure's report. */
const abridged = ({ multipart, ...texts }) => ({
  ...texts,
  multipart: multipart?.replace(/\0+/g, (zeros) => `<${zeros.length} zeros>`),
});

const JOURNAL_FILES = {
  appended: 'stored appended\none\ntwo\nthree\n',
  attributes: 'stored attributes\n',
  drafted: 'stored drafted\n',
  edited: 'stored EDITED\n',
  empty: '',
  last: 'last\n',
  link: 'new-name',
  'moved-dir/a': 'stored old-dir/a\n',
  'moved-dir/inner/b': 'stored old-dir/inner/b\n',
  multipart: `start<${20 * MiB - 5} zeros>`,
  new: 'new\n',
  'new-dir/née': 'nested\n',
  'new-name': 'stored old-name\n',
  'reply-lost': 'landed\nmore\n',
};

test.for([{ flags: [] }, { flags: ['--write-back'] }])('a journal with unsent work, with $flags', async ({ flags }) => {
  const { site, facts, mountSite } = await open('journal');
  const refusal = site.s3.inject('error', { method: ['PUT', 'POST', 'DELETE'] });
  const mounted = await mountSite(...flags);
  expect(abridged(await treeOf(mounted))).toEqual(JOURNAL_FILES);
  refusal.times = 0;
  await expect.poll(() => abridged(withoutMarkers(site.texts('files'))), { timeout: 40_000 }).toEqual(JOURNAL_FILES);

  expect(await reportOf('sync', mounted)).toEqual(failing({ drafted: UNFLUSHED }));
  await mounted.unmount();
  expect(abridged(withoutMarkers(site.texts('files')))).toEqual(JOURNAL_FILES);
  const markers = Object.keys(site.texts('files')).filter((key) => key.endsWith('/'));
  expect(markers).toEqual(['empty-dir/', 'moved-dir/', 'moved-dir/inner/', 'new-dir/']);
  expect(['mode', 'mtime'].map((name) => site.metadata('files', 'attributes', name))).toEqual([
    String(0o100600),
    '1234567890.500000000',
  ]);
  expect(decodeURIComponent(site.metadata('files', 'attributes', 'xattr'))).toContain(btoa('blue'));
  expect(site.metadata('files', 'link', 'mode')).toBe(String(0o120777));
  const aborts = site.s3.requests.filter(({ kind, status }) => kind === 'ABORT_UPLOAD' && status === 204);
  expect(aborts.map(({ query }) => query.get('uploadId'))).toContain(facts.uploadId);

  const recovered = await treeOf({ directory: join(site.stateDir, site.stateNames()[0], 'recovered') });
  expect(Object.entries(recovered).filter(([path]) => !path.endsWith('note.json'))).toEqual([
    [expect.stringMatching(/\/drafted$/), 'never flushed'],
  ]);
});

test('a trash', async () => {
  const { site, command, mountSite } = await open('trash');
  const listed = (await command('trash', 'list', 'store:', '--json')).trim().split('\n');
  const paths = ['brief', 'private', 'replaced', 'tree/a', 'tree/inner/b é', 'tree/link'];
  expect(listed.map((line) => JSON.parse(line).path).sort()).toEqual(paths.map((path) => `store:${path}`));

  await command('trash', 'restore', 'store:brief', 'store:private', 'store:tree');
  await command('trash', 'restore', 'store:replaced', '--force');
  const files = {
    ...{ brief: 'brief\n', private: 'private\n', replaced: 'first\n' },
    ...{ 'tree/a': 'a\n', 'tree/inner/b é': 'b\n', 'tree/link': 'a' },
  };
  const objects = Object.entries(withoutMarkers(site.texts('files')));
  const isTrash = ([key]) => key.startsWith('.bucketmount.d/');
  expect(Object.fromEntries(objects.filter((object) => !isTrash(object)))).toEqual(files);
  expect(objects.filter(isTrash)).toEqual([[expect.stringContaining('/replaced/'), 'second\n']]);
  expect(site.metadata('files', 'private', 'mode')).toBe(String(0o100600));
  expect(site.metadata('files', 'private', 'mtime')).toBe('1234567890');
  expect(await treeOf(await mountSite())).toEqual(files);
});

test('a mirror in arrears', async () => {
  const { site, command, mountSite } = await open('mirror');
  const before = site.texts('primary');
  expect(site.texts('backup')).toHaveProperty('deleted');

  const mounted = await mountSite();
  expect(await treeOf(mounted)).toEqual({
    'moved-dir/a': 'stored old-dir/a\n',
    new: 'new\n',
    'new-name': 'stored old-name\n',
    replaced: 'second\n',
    'reply-lost': 'landed\n',
    same: 'stored same\n',
  });
  await mounted.unmount();
  expect([site.texts('primary'), site.texts('backup')]).toEqual([before, before]);
  await command('mirror', 'check', 'store');
});

test('a tiered store', async () => {
  const { site, command, mountSite } = await open('tiers');
  const kept = { kept: 'stored kept\n' };
  const others = { both: 'stored both\n', 'dir/cold': 'stored dir/cold\n', hot: 'stored hot\n', rewritten: 'second\n' };
  const mounted = await mountSite();
  expect(await treeOf(mounted)).toEqual({ ...kept, ...others });
  expect(await mounted.sh('stat -c "%a %Y" dir/cold')).toBe('600 1234567890\n');
  const tiers = 'for name in both dir/cold kept; do getfattr --only-values -n user.bucketmount.tier $name; echo; done';
  expect(await mounted.sh(tiers)).toBe('hot\ncold\nhot\n');
  await mounted.unmount();

  await command('tier', 'sweep', 'store');
  expect(['hot', 'cold'].map((bucket) => withoutMarkers(site.texts(bucket)))).toEqual([kept, others]);
});

test('a lease holds its directories until it expires', async () => {
  const { site, mountSite } = await open('lease');
  const lease = site.s3.bucket('files').get(Object.keys(site.texts('files')).find((key) => key.endsWith('.json')));
  lease.modified = Date.now();
  const mounted = await mountSite();
  const rename = (from, to) => fs.promises.rename(mounted.path(from), mounted.path(to));
  await expect(rename('held', 'elsewhere')).rejects.toThrow('EBUSY');
  await rename('free', 'moved');

  lease.modified -= 2 * 3600 * 1000;
  await rename('held', 'elsewhere');
  await mounted.unmount();
  expect(withoutMarkers(site.texts('files'))).toEqual({ 'elsewhere/a': 'a\n', 'moved/b': 'b\n' });
});
