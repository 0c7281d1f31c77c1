// Runs a command in this process, which spares it the start of Node and of an SDK.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { stringify } from 'smol-toml';
import { afterAll, expect, vi } from 'vitest';
import { parseCommandLine } from '../../src/cli/parse.js';
import { nameOf } from '../../src/config/table.js';
import { countKinds } from '../support/model-s3/request.js';

const root = realpathSync(mkdtempSync(join(tmpdir(), 'bucketmount-objects-')));
afterAll(() => rmSync(root, { recursive: true, force: true }));
process.env.BUCKETMOUNT_CACHE_DIR = join(root, 'cache');

/** A new directory with these files. A name that ends in `/` is a directory. */
export function directoryWith(files = {}) {
  const directory = mkdtempSync(join(root, 'd-'));
  for (const [name, bytes] of Object.entries(files)) {
    const path = join(directory, name);
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (!name.endsWith('/')) writeFileSync(path, bytes);
  }
  return directory;
}

/** The text of every plain file below a directory, by name. */
export function filesIn(directory) {
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.map((path) => [relative(directory, path), readFileSync(path, 'utf8')]));
}

/** Names the stores for later commands, and for child processes. Each is a test bucket, or the keys of a table. */
export function nameStores(stores) {
  const tableOf = (store) => (store.client ? { url: store.url, ...store.options, ...store.keys } : store);
  const inKebabCase = (table) => Object.fromEntries(Object.entries(table).map(([key, value]) => [nameOf(key), value]));
  const tables = Object.entries(stores).map(([name, store]) => [name, inKebabCase(tableOf(store))]);
  const directory = directoryWith({ 'config.toml': stringify({ stores: Object.fromEntries(tables) }) });
  process.env.BUCKETMOUNT_CONFIG = join(directory, 'config.toml');
}

export async function seed({ client }, files) {
  await Promise.all(Object.entries(files).map(([key, bytes]) => client.put(key, bytes)));
}

/** Counts the requests since the last call, but for the check of the address that a slow first answer sets off. */
export function requestsOf({ proxy }) {
  const isCheck = ({ key, query }) =>
    key === '.bucketmount-probe' || (query.get('max-keys') === '1' && !query.get('prefix'));
  return countKinds(proxy.takeRequests().filter((request) => !isCheck(request)));
}

export async function command(...args) {
  const output = { stdout: [], stderr: [] };
  const spies = Object.keys(output).map((name) =>
    vi.spyOn(process[name], 'write').mockImplementation((data, done) => {
      output[name].push(Buffer.from(data));
      done?.();
      return true;
    }),
  );
  try {
    const { command, operands, options, common } = parseCommandLine(args);
    const code = await command.run(operands, options, common);
    const [bytes, stderr] = [Buffer.concat(output.stdout), Buffer.concat(output.stderr).toString()];
    return { code, bytes, stdout: bytes.toString(), stderr };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

/** The lines of a command that must succeed. */
export async function lines(...args) {
  const { code, stdout, stderr } = await command(...args);
  expect(code, stderr).toBe(0);
  return stdout.split('\n').slice(0, -1);
}

export const records = async (...args) => (await lines(...args, '--json')).map((line) => JSON.parse(line));

/** What a command that must fail says. */
export async function complaint(...args) {
  const { code, stderr } = await command(...args);
  expect(code, stderr).toBe(1);
  return stderr;
}
