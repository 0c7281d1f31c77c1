import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { Config } from '../../src/config/config.js';
import { GiB, MiB } from '../../src/support/units.js';
import { UserError } from '../../src/support/user-error.js';
import { configOf, DIRECTORY, FILE, mountOf, storeOf } from './files.js';

const MOUNT = '[mounts.m]\nsource = "mem://"\npath = "/mnt"\n';
const withKeys = (keys) => mountOf(configOf(MOUNT + keys), 'm');

describe('a file as people save it', () => {
  const text = '# Café\n[mounts.m]\nsource = "s3://b/été"\npath = "/mnt/日本"\nmemory = "1 gb"\n';
  const utf16 = (body) => Buffer.from(body, 'utf16le');

  test.each([
    ['clean', text],
    ['with a BOM', `\uFEFF${text}`],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['with no final newline', text.trimEnd()],
    ['in UTF-16LE with CRLF', utf16(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
    ['in UTF-16BE', utf16(`\uFEFF${text}`).swap16()],
    ['in UTF-16LE with no BOM', utf16(text)],
    ['in UTF-16BE with no BOM', utf16(text).swap16()],
    ['with Latin-1 in a comment', Buffer.concat([Buffer.from('# é\n', 'latin1'), Buffer.from(text)])],
    ['of exactly 1 MiB', text + '#'.repeat(MiB - Buffer.byteLength(text))],
  ])('%s', (_, contents) => {
    const expected = { store: { url: 's3://b/été' }, path: '/mnt/日本', options: { memory: GiB } };
    expect(mountOf(configOf(contents), 'm')).toMatchObject(expected);
  });

  test.each([
    ['Latin-1 in a value', Buffer.from(`${MOUNT}volname = "été"`, 'latin1'), 'volname has bytes that are not UTF-8'],
    ['binary', Buffer.from('\x7fELF\x02\x01\x01\0\0'), 'is not text'],
    ['over 1 MiB', '#'.repeat(MiB + 1), 'is over 1 MiB'],
  ])('is refused if it is %s', (_, contents, message) => expect(() => configOf(contents)).toThrow(message));

  test.each([
    ['/dev/zero', 'is over 1 MiB'],
    [`${DIRECTORY}/missing`, 'ENOENT'],
    [DIRECTORY, 'EISDIR'],
  ])('%s is no config file', (config, message) => expect(() => new Config({ config })).toThrow(message));
});

describe('a mistake names the file, the key and the remedy', () => {
  test.each([
    [`${MOUNT}write-bak = true`, '[mounts.m]: unknown key write-bak: did you mean write-back?'],
    [`${MOUNT}write_back = true`, 'did you mean write-back?'],
    [`${MOUNT}on-conflict = "keepboth"`, 'on-conflict cannot be "keepboth": did you mean keep-both?'],
    [`${MOUNT}memory = "lots"`, 'memory cannot be "lots"'],
    [`${MOUNT}memory = 1GiB`, /line 4, memory: .*need straight quotes/],
    [`${MOUNT}memory =\u00A0"1G"`, /line 4, memory: .*no-break space/],
    [`${MOUNT}memory = “1G”`, 'need straight quotes'],
    [`${MOUNT}memory = ["1G"]`, 'memory takes one SIZE'],
    [`${MOUNT}file-mode = 0o644`, 'file-mode takes one MODE, in quotes'],
    [`${MOUNT}path = "/again"`, 'line 4'],
    ['[mounts.m]\nsource = "mem://"', '[mounts.m]: the key path is missing'],
    [`\`\`\`toml\n${MOUNT}\`\`\``, /line 1, .*Markdown code fence/],
    ['[mount.m]', 'unknown heading mount: did you mean mounts?'],
    ['memory = "1G"', 'Put it under [defaults]'],
    ['[[mounts]]\npath = "/mnt"', 'under the heading [mounts.NAME]'],
    ['[stores."a:b"]\nurl = "mem://"', 'a name is made of'],
    ['[stores.s]\nurl = "mem://"\nhot = "x"', 'hot is not a key of a plain store. It needs type = "tiered"'],
    ['[stores.s]\ntype = "mirror"\nregion = "x"', "Put it in a member's own table"],
    ['[stores.s]\ntype = "tierd"', 'did you mean tiered?'],
    ['[stores.s]\ntype = "${KIND}"', 'type cannot come from a variable'],
    ['[stores.s]\ntype = "tiered"\nhot = "a"\ncold = "b"', 'the key hot-for is missing'],
    ['[stores.s]\ntype = "pool"\nstrategy = "roundrobin"', '"roundrobin": did you mean round-robin?'],
    ['[stores.s]\ntype = "pool"\nstrategy = "fastest"', '"fastest": use one of round-robin, weighted-random'],
    ['[stores.s]\ntype = "pool"\nweights = [1, -1]', 'weights cannot be "-1"'],
  ])('%j', (contents, message) => {
    for (const expected of [UserError, FILE, message]) expect(() => configOf(contents)).toThrow(expected);
  });

  test.each(['header = "hunter2"', 'secret-key = "hunter2"', 'header = hunter2'])('%s keeps its secret', (line) => {
    expect(() => withKeys(line)).toThrow(FILE);
    expect(() => withKeys(line)).not.toThrow('hunter2');
  });
});

describe('values', () => {
  test('paths start from the home or the file, and stay text', () => {
    vi.stubEnv('HOME', '/home/me');
    const { options } = withKeys(`cache-dir = "~/c"\nlog-file = '''a, "b" 'c' $d $(e) \`f\`.log'''`);
    expect(options).toMatchObject({ cacheDir: '/home/me/c', logFile: `${DIRECTORY}/a, "b" 'c' $d $(e) \`f\`.log` });
  });

  test('variables are put in once', () => {
    vi.stubEnv('ONE', '${TWO}$&').stubEnv('EMPTY', '');
    expect(withKeys('volname = "${ONE} ${EMPTY:-x} $${ONE} $ONE"').options.volname).toBe('${TWO}$& x ${ONE} $ONE');
  });

  test('a missing variable stops only the mount that needs it', () => {
    const config = configOf(`${MOUNT}[mounts.other]\nsource = "s3://b/\${NO_SUCH}"\npath = "/other"`);
    expect(mountOf(config, 'm').path).toBe('/mnt');
    expect(() => mountOf(config, 'other')).toThrow('[mounts.other]: source: the variable NO_SUCH is not set');
  });
});

test('the file is the flag’s, else the variable’s, else the one in the XDG place', () => {
  const usual = `${DIRECTORY}/bucketmount/config.toml`;
  mkdirSync(`${DIRECTORY}/bucketmount`);
  for (const path of [usual, FILE]) writeFileSync(path, '');
  vi.stubEnv('XDG_CONFIG_HOME', DIRECTORY).stubEnv('BUCKETMOUNT_CONFIG', '');
  expect(new Config().path).toBe(usual);
  vi.stubEnv('BUCKETMOUNT_CONFIG', FILE);
  expect([new Config().path, new Config({ config: '/dev/null' }).path]).toEqual([FILE, '/dev/null']);
});

test('mount.example.toml describes what its comments say', () => {
  const config = configOf(readFileSync(new URL('../../mount.example.toml', import.meta.url)));
  expect(config.mountNames).toEqual(['photos', 'assets']);
  expect(mountOf(config, 'photos')).toMatchObject({
    store: { type: 'tiered', hotFor: 7 * 86_400_000, hot: { name: 'fast' }, cold: { url: 'b2://archive' } },
    options: { writeBack: true, memory: GiB },
  });
  expect(mountOf(config, 'assets').store).toMatchObject({
    path: 'assets',
    policy: { maxRequests: 100, rule: [{ effect: 'deny' }, {}], trash: 7 * 86_400_000, lockRenames: true },
  });
  expect(storeOf(config, 'records')).toMatchObject({ type: 'mirror', backup: { name: 'vault', path: 'records' } });
  expect(storeOf(config, 'scratch')).toMatchObject({ type: 'pool', weights: [2, 2, 1] });
});
