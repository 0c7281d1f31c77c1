import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseCommandLine } from '../../src/cli/parse.js';
import { MOUNT_OPTIONS } from '../../src/config/options.js';
import { nameOf, readGiven } from '../../src/config/table.js';
import { UserError } from '../../src/support/user-error.js';
import { cli } from '../support/cli.js';

function parse(line) {
  const { command, operands, options } = parseCommandLine(Array.isArray(line) ? line : line.split(' '));
  return { command: command.name, ...operands, ...readGiven(MOUNT_OPTIONS, options) };
}

describe('the command line', () => {
  test.each([
    ['mount s3://b d --write-back --memory 1G', { command: 'mount', writeBack: true, memory: 2 ** 30 }],
    ['mount --write-back s3://b d', { source: 's3://b', dir: 'd', writeBack: true }],
    ['s3://b d -o ro,uid=7 -o gid=8', { command: 'mount', source: 's3://b', readOnly: true, uid: 7, gid: 8 }],
    ['-oro,uid=7 s3://b d', { dir: 'd', readOnly: true, uid: 7 }],
    ['s3://b d --uid 1 -o uid=2', { uid: 1 }],
    ['s3://b d --uid 1 --uid=2', { uid: 2 }],
    ['s3://b d --read-only=yes', { readOnly: true }],
    ['s3://b d --read-only=off -o ro', { readOnly: false }],
    ['s3://b --read-only true', { dir: 'true', readOnly: true }],
    ['s3://b 007 --file-mode 0640 --account 1e3', { dir: '007', fileMode: 0o640, account: '1e3' }],
    ['s3://b d --header A:1 --header B:2', { header: ['A:1', 'B:2'] }],
    ['mount -- s3://b -d', { source: 's3://b', dir: './-d' }],
    ['sync a b', { command: 'sync', source: 'a', destination: 'b' }],
    ['s3://b d --no-sign-request', { anonymous: true }],
    ['unmount sync', { command: 'unmount', dir: 'sync' }],
    [['sync', `"a, b" $c`], { command: 'sync', dir: `"a, b" $c` }],
  ])('reads %s', (line, expected) => expect(parse(line)).toMatchObject(expected));

  test.each([
    ['mount --write-bak s3://b d', 'Unknown option --write-bak: did you mean --write-back?'],
    ['s3://b d -x', 'Unknown option -x'],
    ['s3://b d --memory', '--memory needs a value'],
    ['s3://b d --memory --read-only', '--memory needs a value'],
    ['s3://b d --uid -1', '--uid cannot be "-1"'],
    ['s3://b d --read-only=perhaps', '--read-only cannot be "perhaps"'],
    ['sync d --write-back', 'Unknown option --write-back'],
    ['sync d -o ro', 'Unknown option -o'],
    ['unmont d', 'Unknown command unmont: did you mean unmount?'],
    ['umount d', 'did you mean unmount?'],
    ['photos d', 'a source such as s3://photos'],
    ['s3://b', 'Too few arguments. Usage: bucketmount mount SOURCE DIR'],
    ['unmount', 'Too few arguments. Usage: bucketmount unmount DIR'],
    ['sync a b c', 'Too many arguments'],
    ['sync a b sync', 'Too many arguments'],
    [['s3://b', ''], 'DIR is empty'],
    [[], /Too few arguments.* a command: mount, unmount, sync, .* du, /],
    ['sync a --delete', 'Unknown option --delete for sync DIR. It is for sync SOURCE DESTINATION'],
    ['presign s3://b/k', 'did you mean url?'],
    ['mb s3://b', 'did you mean bucket create?'],
    ['frobnicate --help', /Unknown command frobnicate: use mount, unmount/],
    ['docs d', /local:\/\/\/.*docs to mount that directory/],
  ])('refuses %s', (line, message) => {
    expect(() => parse(line)).toThrow(message);
    expect(() => parse(line)).toThrow(UserError);
  });
});

test.each([
  ['bucket --help', /^bucketmount bucket <command>.*bucket create <bucket>/s, /mount <source>/],
  ['help trash', /trash restore/, /bucket create/],
  ['sync --help', /sync <dir>.*sync <source> <destination>.*--delete/s, /mount <source>/],
  ['ls -h', /-h, --human-readable/, /-h, --help/],
])('%s has a page of its own', (line, shown, hidden) => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => undefined);
  onTestFinished(() => log.mockRestore());
  expect(parseCommandLine(line.split(' '))).toBeUndefined();
  expect(log.mock.calls.join()).toMatch(shown);
  expect(log.mock.calls.join()).not.toMatch(hidden);
});

describe('bin/bucketmount', () => {
  test('prints its version', async () => {
    const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
    expect(await cli(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
  });

  test('lists every command and option in its help', async () => {
    const { code, stdout } = await cli(['--help']);
    expect(code).toBe(0);
    const flags = Object.keys(MOUNT_OPTIONS).map((key) => `--${nameOf(key)} `);
    for (const text of ['mount <source> <dir>', 'unmount <dir>', 'sync <dir>', 'sync <source> <destination>', ...flags])
      expect(stdout).toContain(text);
  });

  test.each([
    [['s3://b', 'd', '--secret-key', 'hunter2']],
    [['s3://b', 'd', '--secret-key=hunter2']],
    [['https://b', 'd', '--header', 'Authorization:', 'hunter2']],
    [['mount', './d', 'https://me:hunter2@b']],
  ])('refuses %j in one line, without the secret', async (args) => {
    const { code, stdout, stderr } = await cli(args);
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr).toMatch(/^bucketmount: .+\n$/);
    expect(stderr).not.toContain('hunter2');
  });

  test('lets no control character through to the terminal', async () => {
    expect((await cli(['s3://b', 'd', '--\x1b[2J'])).stderr).toContain('Unknown option --\\x1b[2J');
  });
});
