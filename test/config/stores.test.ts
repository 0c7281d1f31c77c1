import { describe, expect, test, vi } from 'vitest';
import { configOf, DIRECTORY, mountOf, storeOf } from './files.js';

const pool = (name, members, rest = '') =>
  `[stores.${name}]\ntype = "pool"\nmembers = ${JSON.stringify(members)}\n${rest}\n`;

describe('precedence', () => {
  const LAYERS = ['defaults', 'query', 'store', 'mount', 'variable', 'flag'];

  test.each(LAYERS)('the %s beats all that is weaker', (strongest) => {
    const has = (layer) => LAYERS.indexOf(layer) <= LAYERS.indexOf(strongest);
    const key = (layer) => (has(layer) ? `region = "${layer}"` : '');
    if (has('variable')) vi.stubEnv('BUCKETMOUNT_REGION', 'variable');
    const config = configOf(`
      [defaults]
      ${key('defaults')}
      [stores.s]
      url = "s3://b${has('query') ? '?region=query' : ''}"
      ${key('store')}
      [mounts.m]
      source = "s"
      path = "/mnt"
      ${key('mount')}`);
    expect(mountOf(config, 'm', has('flag') ? 'region=flag' : '').store.options).toEqual({ region: strongest });
  });

  test('a query on the command line beats a flag', () => {
    expect(storeOf(configOf(''), 's3://b?region=q', 'region=f,profile=p').options).toEqual({
      region: 'q',
      profile: 'p',
    });
  });

  test('rules add up, the strongest first', () => {
    vi.stubEnv('BUCKETMOUNT_RULE', 'deny all variable');
    const rule = (pattern) => `rule = "deny all ${pattern}"\n`;
    const config = configOf(
      `[defaults]\n${rule('defaults')}[stores.s]\nurl = "mem://"\n${rule('store')}` +
        `[mounts.m]\nsource = "s"\npath = "/mnt"\n${rule('mount')}`,
    );
    const patterns = ({ policy }) => policy.rule.map(({ pattern }) => pattern).join(' ');
    expect(patterns(mountOf(config, 'm', 'rule=deny:all:flag').store)).toBe('flag variable mount store defaults');
    expect(patterns(storeOf(config, 's', 'rule=deny:all:flag'))).toBe('flag variable store defaults');
  });

  test('from outside, policy goes to the whole, and a store option only where a member lacks it', () => {
    const config = configOf(
      `[defaults]\ntrash = "1s"\n[stores.a]\nurl = "s3://a"\nregion = "own"\nmax-requests = 5\n` +
        pool('p', ['a', 's3://b']),
    );
    const { policy, members } = storeOf(config, 'p', 'region=flag,max-requests=9');
    expect(policy).toEqual({ trash: 1000, maxRequests: 9 });
    expect(members.map((member) => [member.options, member.policy])).toEqual([
      [{ region: 'own' }, { maxRequests: 5 }],
      [{ region: 'flag' }, {}],
    ]);
  });

  test('a wrong variable is named', () => {
    vi.stubEnv('BUCKETMOUNT_TRASH', 'soon');
    expect(() => storeOf(configOf(''), 'mem://')).toThrow('BUCKETMOUNT_TRASH: trash cannot be "soon"');
  });
});

describe('a source', () => {
  test.each([
    ['s', undefined],
    ['s:', undefined],
    ['s:/', undefined],
    ['s:/a', 'a'],
    ['s:a/b:c?d/', 'a/b:c?d/'],
  ])('%s has the path %s', (typed, path) => {
    expect(storeOf(configOf('[stores.s]\nurl = "s3://b"'), typed)).toMatchObject({ name: 's', url: 's3://b', path });
  });

  test('that is a relative directory starts where it was written', () => {
    const config = configOf('[stores.s]\nurl = "local://data?key-file=k"');
    expect(storeOf(config, 's')).toMatchObject({
      url: `local://${DIRECTORY}/data`,
      options: { keyFile: `${DIRECTORY}/k` },
    });
    expect(storeOf(config, 'local://data').url).toBe(`local://${process.cwd()}/data`);
  });

  test('may nest, and use one store twice', () => {
    const config = configOf(`[stores.a]\nurl = "s3://a"\n${pool('inner', ['a:1', 'a:2'])}${pool('p', ['inner:x'])}`);
    expect(storeOf(config, 'p')).toMatchObject({
      strategy: 'round-robin',
      members: [{ name: 'inner', path: 'x', members: [{ path: '1' }, { path: '2' }] }],
    });
  });

  test.each([
    [
      `[stores.fast]\nurl = "mem://"\n${pool('p', ['fsat'])}`,
      '[stores.p]: members: "fsat" is not a store: did you mean fast?',
    ],
    [pool('p', ['p:below']), 'p is a member of itself: p > p'],
    [pool('p', ['q']) + pool('q', ['r']) + pool('r', ['q']), 'q is a member of itself: q > r > q'],
    [pool('p', []), '[stores.p]: members is empty'],
    [pool('p', ['mem://'], 'weights = [1, 2]'), 'weights must have one number for each'],
    [pool('p', ['mem://'], 'weights = [0]'), 'weights must have a number above 0'],
    [pool('p', ['mem://'], 'weights = [1]\nstrategy = "round-robin"'), 'weights go with'],
    ['[stores.p]\nurl = "bucket"', '[stores.p]: url: give a URL'],
    ['[stores.p]\nurl = "s3://b?regoin=x"', 'did you mean region?'],
    ['', /"p" is not a store.*config.toml has no \[stores.NAME\]. Give a URL, such as s3:\/\/p/],
  ])('is refused by name: %j', (contents, message) => expect(() => storeOf(configOf(contents), 'p')).toThrow(message));

  test.each(['id:hunter2@host', 'bucket?sig=hunter2'])('%s is refused without its secret', (typed) => {
    expect(() => storeOf(configOf(''), typed)).toThrow('is not a store');
    expect(() => storeOf(configOf(''), typed)).not.toThrow('hunter2');
  });
});
