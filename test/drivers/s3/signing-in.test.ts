// Where credential requests go and whom they trust, and the AWS settings beside the credentials.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { resolveAddress } from '../../../src/drivers/s3/address.js';
import { parseSource } from '../../../src/store/source.js';
import { open } from '../../store/helpers.js';
import { listing, scratchFile, scriptedServer, scriptedStore, selfSigned, tag } from './stand-ins.js';

afterEach(() => vi.unstubAllEnvs());

const stubEnv = (variables) => Object.entries(variables).forEach(([name, value]) => vi.stubEnv(name, value));
const signer = ({ headers }) => /Credential=(\w+)\/\d+\/([\w-]+)/.exec(headers.authorization).slice(1);
const profile = (text) => ({ AWS_CONFIG_FILE: scratchFile('config', `[default]\n${text}\n`) });

const LATER = '2099-01-01T00:00:00Z';
const ROLE = 'arn:aws:iam::1:role/r';
const SSO_ROLE = 'sso_account_id=1\nsso_role_name=r';
const SSO_PORTAL = 'sso_start_url=https://example.invalid/start\nsso_region=us-east-1';

/** Plays SSO, SSO-OIDC and STS. */
function issue({ path, body }) {
  if (path.endsWith('/token')) return { body: JSON.stringify({ accessToken: 'refreshed', expiresIn: 3600 }) };
  if (path.endsWith('/federation/credentials')) {
    const roleCredentials = { accessKeyId: 'issued', secretAccessKey: 's', sessionToken: 't', expiration: 4e12 };
    return { body: JSON.stringify({ roleCredentials }) };
  }
  const action = new URLSearchParams(String(body)).get('Action');
  const keys = { AccessKeyId: 'issued', SecretAccessKey: 's', SessionToken: 't', Expiration: LATER };
  const credentials = tag('Credentials', ...Object.entries(keys).map(([name, value]) => tag(name, value)));
  return { body: tag(`${action}Response`, tag(`${action}Result`, credentials)) };
}

/** A home directory as `aws sso login` leaves it. */
function loggedIn(name, token) {
  const home = dirname(scratchFile('any'));
  const file = join(home, '.aws/sso/cache', `${createHash('sha1').update(name).digest('hex')}.json`);
  fs.mkdirSync(dirname(file), { recursive: true });
  fs.writeFileSync(file, JSON.stringify({ accessToken: 'cached', expiresAt: LATER, ...token }));
  return { HOME: home };
}

const SOURCES = {
  SSO: {
    paths: ['/federation/credentials'],
    setUp: () => ({ ...profile(`${SSO_ROLE}\n${SSO_PORTAL}`), ...loggedIn('https://example.invalid/start') }),
  },
  'an SSO session whose token has expired': {
    paths: ['/token', '/federation/credentials'],
    setUp() {
      // The SDK limits how often it refreshes a session of one name.
      const name = `work${Math.random().toString(36).slice(2)}`;
      const token = { expiresAt: '2001-01-01T00:00:00Z', clientId: 'c', clientSecret: 's', refreshToken: 'r' };
      return {
        ...profile(`${SSO_ROLE}\nsso_session=${name}\n[sso-session ${name}]\n${SSO_PORTAL}`),
        ...loggedIn(name, token),
      };
    },
  },
  'an assumed role': {
    paths: ['/'],
    setUp: () =>
      profile(`role_arn=${ROLE}\nsource_profile=base\n[profile base]\naws_access_key_id=k\naws_secret_access_key=s`),
  },
  'a web identity': {
    paths: ['/'],
    setUp: () => ({ AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: scratchFile('token', 'jwt') }),
  },
  "a profile's web identity": {
    paths: ['/'],
    setUp: () => profile(`role_arn=${ROLE}\nweb_identity_token_file=${scratchFile('token', 'jwt')}`),
  },
};

async function keyIdWith(store, options = {}) {
  const opened = await open('s3://bucket', { endpoint: store.endpoint, ...options });
  await opened.check().finally(() => opened.close());
  return signer(store.requests[0])[0];
}

describe.each(Object.entries(SOURCES))('the request for credentials from %s', (_, { paths, setUp }) => {
  test('goes through the proxy', async () => {
    const [store, service, proxy] = await Promise.all([() => listing(), issue, issue].map((on) => scriptedServer(on)));
    stubEnv({ ...setUp(), AWS_ACCESS_KEY_ID: undefined, AWS_ENDPOINT_URL: service.endpoint });
    stubEnv({ HTTP_PROXY: proxy.endpoint, NO_PROXY: `127.0.0.1:${store.port}` });
    expect(await keyIdWith(store)).toBe('issued');
    expect(proxy.requests.map(({ path }) => path)).toEqual(paths.map((path) => service.endpoint + path));
    expect(service.requests).toEqual([]);
  });

  test('trusts --ca-bundle', async () => {
    const certificate = selfSigned();
    const [store, service] = [await scriptedServer(() => listing()), await scriptedServer(issue, certificate)];
    stubEnv({ ...setUp(), AWS_ACCESS_KEY_ID: undefined, AWS_ENDPOINT_URL: service.endpoint });
    expect(await keyIdWith(store, { caBundle: certificate.caBundle })).toBe('issued');
    expect(service.requests.map(({ path }) => path)).toEqual(paths);
  });
});

test.for([
  ['container', (endpoint) => ({ AWS_CONTAINER_CREDENTIALS_FULL_URI: `${endpoint}/role` })],
  ['instance', (endpoint) => ({ AWS_EC2_METADATA_SERVICE_ENDPOINT: endpoint, AWS_EC2_METADATA_DISABLED: 'false' })],
])("the %s's metadata service is asked directly", async ([, pointAt]) => {
  const keys = JSON.stringify({ AccessKeyId: 'local', SecretAccessKey: 's', Token: 't', Expiration: LATER });
  const metadata = await scriptedServer(({ path }) => ({ body: path.endsWith('/role') ? keys : 'role' }));
  const [store, proxy] = [await scriptedServer(() => listing()), await scriptedServer()];
  stubEnv({ ...pointAt(metadata.endpoint), AWS_ACCESS_KEY_ID: undefined });
  stubEnv({ HTTP_PROXY: proxy.endpoint, NO_PROXY: `127.0.0.1:${store.port}` });
  expect([await keyIdWith(store), proxy.requests]).toEqual(['local', []]);
});

describe('the region', () => {
  test.for([
    [{ AWS_REGION: 'a-1', AWS_DEFAULT_REGION: 'b-1' }, 'a-1'],
    [{ AWS_REGION: undefined, AWS_DEFAULT_REGION: 'us-gov-west-1' }, 'us-gov-west-1'],
    [{ AWS_REGION: '', AWS_DEFAULT_REGION: 'b-1' }, 'b-1'],
    [{ AWS_REGION: undefined }, 'profile-1'],
  ])('with %o is %s', async ([variables, region]) => {
    stubEnv({ ...profile('region=profile-1'), ...variables });
    const { check, requests } = await scriptedStore(() => listing());
    await check();
    expect(signer(requests[0])[1]).toBe(region);
  });

  test("of AWS_DEFAULT_REGION picks Amazon's partition, and renames no store that has an endpoint", async () => {
    stubEnv({ AWS_REGION: undefined, AWS_DEFAULT_REGION: 'us-gov-west-1' });
    const realmOf = async (url) => (await resolveAddress(parseSource(url))).realm;
    expect(await realmOf('s3://b')).toBe('amazonus-gov');
    expect(await realmOf('s3://b?endpoint=https://s3.us-gov-west-1.amazonaws.com')).toBe('amazon');
  });
});

describe.each([
  ['AWS_CA_BUNDLE', (file) => ({ AWS_CA_BUNDLE: file })],
  ["the profile's ca_bundle", (file) => profile(`ca_bundle=${file}`)],
])('%s', (name, naming) => {
  test('is trusted', async () => {
    const certificate = selfSigned();
    const store = await scriptedServer(() => listing(), certificate);
    await expect(keyIdWith(store)).rejects.toThrow(/not trusted/);
    stubEnv(naming(certificate.caBundle));
    expect(await keyIdWith(store)).toBe('testing');
  });

  test('is named when its file is missing, unless --ca-bundle outranks it', async () => {
    stubEnv(naming('/no/such.pem'));
    await expect(open('s3://bucket')).rejects.toThrow(new RegExp(`/no/such.pem.*correct ${name}$`));
    await (await open('s3://bucket', { caBundle: selfSigned().caBundle })).close();
  });
});

test.for(['AWS_USE_FIPS_ENDPOINT', 'AWS_USE_DUALSTACK_ENDPOINT'])('%s leaves --endpoint alone', async (name) => {
  vi.stubEnv(name, 'true');
  expect(await keyIdWith(await scriptedServer(() => listing()))).toBe('testing');
});
