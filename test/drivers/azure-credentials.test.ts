import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { ContainerSASPermissions } from '@azure/storage-blob';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { ACCOUNT, ACCOUNT_KEY } from '../support/servers/azurite.js';
import { setUp } from './azure-set-up.js';
import { contents, failure, kindOf, listAll, NO_DETAILS, open, put } from '../store/helpers.js';
import { connectTo, scratchFile, standIn, tunnelProxy } from './http-stand-in.js';

const WRITE = { details: NO_DETAILS };

async function sasFor(container, seconds = 3600) {
  const [permissions, expiresOn] = [ContainerSASPermissions.parse('racwdl'), new Date(Date.now() + seconds * 1000)];
  return new URL(await container.generateSasUrl({ permissions, expiresOn })).search;
}

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

describe.skipIf(!(await available('azurite')))('az:// credentials', () => {
  test('each kind writes, copies, lists and deletes, and gives one identity', async () => {
    const { url, options, container, client } = await createBucket('azurite');
    const [{ endpoint }, sas, identities] = [options, await sasFor(container), new Set()];
    const account = `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${ACCOUNT_KEY}`;
    for (const [name, secret, given] of [
      ['AZURE_STORAGE_CONNECTION_STRING', `${account};BlobEndpoint=${endpoint};`, {}],
      ['AZURE_STORAGE_CONNECTION_STRING', `BlobEndpoint=${endpoint}/;SharedAccessSignature=${sas.slice(1)}`, {}],
      ['AZURE_STORAGE_KEY', ACCOUNT_KEY, { endpoint, account: ACCOUNT }],
      ['AZURE_STORAGE_SAS_TOKEN', sas, { endpoint }],
    ]) {
      vi.unstubAllEnvs();
      vi.stubEnv(name, secret);
      const { driver, identity } = await open(url, given);
      await driver.copy(await put(driver, 'a b', name), 'b', {});
      expect(String(await client.get('b'))).toBe(name);
      expect(await driver.delete((await listAll(driver, { prefix: '' })).objects)).toEqual(new Map());
      expect(await client.keys()).toEqual([]);
      identities.add(identity);
    }
    expect([...identities]).toEqual([`az:${endpoint}/${container.containerName}/`]);
  });

  test('--anonymous reads a public container and cannot write to it', async () => {
    const { url, options, container, client } = await createBucket('azurite');
    await container.setAccessPolicy('container');
    await client.put('a', 'x');
    const store = await open(url, { endpoint: options.endpoint, anonymous: true });
    await store.check();
    expect(String(await contents(store.driver, 'a'))).toBe('x');
    expect(await kindOf(put(store.driver, 'b'))).toBe('denied');
  });

  test('an expired SAS token is replaced from its file, and no error shows it', async () => {
    const { url, options, container, client } = await createBucket('azurite');
    const expired = await sasFor(container, -60);
    const keyFile = scratchFile('sas', expired);
    const { driver } = await open(url, { ...options, keyFile });
    const upload = await driver.beginUpload('a', WRITE);
    const error = await failure(driver.putPart(upload, 1, [Buffer.from('x')]));
    expect(error.message).toContain(keyFile);
    expect(inspect(error, { depth: 10 })).not.toContain('sig=');

    writeFileSync(keyFile, await sasFor(container));
    await driver.completeUpload(upload, [await driver.putPart(upload, 1, [Buffer.from('x')])], WRITE);
    expect(String(await client.get('a'))).toBe('x');
  });

  test('an Entra ID token that expires is replaced between the parts of an upload', async () => {
    const { DefaultAzureCredential } = await import('@azure/identity');
    let issued = 0;
    const issue = async () => ({ token: `token-${++issued}`, expiresOnTimestamp: Date.now() + 3_600_000 });
    vi.spyOn(DefaultAzureCredential.prototype, 'getToken').mockImplementation(issue);
    const { driver, front } = await setUp({ keyFile: undefined, tls: true, handle: () => ({ status: 201 }) });
    const upload = await driver.beginUpload('a', WRITE);
    await driver.putPart(upload, 1, [Buffer.from('x')]);
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_700_000);
    await driver.putPart(upload, 2, [Buffer.from('x')]);
    const tokens = front.requests.map(({ headers }) => headers.authorization);
    expect(tokens).toEqual([`Bearer token-${issued - 1}`, `Bearer token-${issued}`]);
  });

  async function signedIn() {
    const { DefaultAzureCredential } = await import('@azure/identity');
    const getToken = vi.spyOn(DefaultAzureCredential.prototype, 'getToken');
    const issue = (token) => async () => ({ token, expiresOnTimestamp: Date.now() + 3_600_000 });
    getToken.mockImplementation(issue('first'));
    const handle = ({ method }) => ({ status: method === 'PUT' ? 201 : 202, headers: { 'x-ms-request-id': '1' } });
    return { getToken, issue, ...(await setUp({ keyFile: undefined, tls: true, handle })) };
  }

  test('one Entra ID token serves every request, and every part of a batch', async () => {
    const { driver, front, getToken } = await signedIn();
    const source = { key: 'a', version: '1', size: 1 };
    await kindOf(driver.copyPart(await driver.beginUpload('b', WRITE), 1, source, { offset: 0, length: 1 }));
    await kindOf(driver.delete([...'abcde'].map((key) => ({ key }))));
    expect(front.requests[0].headers['x-ms-copy-source-authorization']).toBe('Bearer first');
    const batch = front.requests.find(({ query }) => query.comp === 'batch');
    expect([String(batch.body).match(/Bearer first/g).length, getToken.mock.calls.length]).toEqual([5, 1]);
  });

  test('an Entra ID token is renewed before it expires, and serves on while that fails', async () => {
    const { driver, front, getToken, issue } = await signedIn();
    const [upload, start] = [await driver.beginUpload('a', WRITE), Date.now()];
    const tokenAt = async (minutes) => {
      vi.spyOn(Date, 'now').mockReturnValue(start + minutes * 60_000);
      await driver.putPart(upload, 1, [Buffer.from('x')]);
      return front.requests.at(-1).headers.authorization;
    };
    getToken.mockRejectedValue(new Error('ECONNRESET'));
    expect([await tokenAt(58.1), await tokenAt(58.2)]).toEqual(['Bearer first', 'Bearer first']);
    expect(getToken).toHaveBeenCalledTimes(2);
    getToken.mockImplementation(issue('second'));
    await expect.poll(() => tokenAt(59)).toBe('Bearer second');
    expect(getToken).toHaveBeenCalledTimes(3);
  });

  test('a request for an Entra ID token goes through the proxy, and trusts --ca-bundle', async () => {
    const front = await standIn({ tls: true });
    const authority = `${front.endpoint}/adfs`;
    const json = (value) => ({ headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) });
    const endpoints = { authorization_endpoint: `${authority}/authorize`, token_endpoint: `${authority}/token` };
    front.handle = ({ pathname }) =>
      pathname.endsWith('/token')
        ? json({ access_token: 'issued', token_type: 'Bearer', expires_in: 3600 })
        : json({ ...endpoints, issuer: authority, jwks_uri: `${authority}/keys` });
    const proxy = await tunnelProxy();
    // For the tenant `adfs`, the SDK asks no host but the authority.
    const variables = { TENANT_ID: 'adfs', CLIENT_ID: 'us', CLIENT_SECRET: 'hush', AUTHORITY_HOST: front.endpoint };
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(`AZURE_${name}`, value);
    vi.stubEnv('HTTPS_PROXY', proxy.url);
    const endpoint = `${front.endpoint}/account`;
    await expect(connectTo('az://box', { endpoint })).rejects.toThrow(/Entra ID.*not trusted.*--ca-bundle/);
    await connectTo('az://box', { endpoint, caBundle: front.caBundle });
    expect(front.requests.at(-1).headers.authorization).toBe('Bearer issued');
    expect(proxy.tunnels).toHaveLength(front.connections);
  });

  test('missing ones name the places that were searched', async () => {
    const { url, options } = await createBucket('azurite');
    const places =
      /Azure Blob Storage.*--key-file, AZURE_STORAGE_CONNECTION_STRING.*AZURE_STORAGE_SAS_TOKEN and Entra ID/;
    await expect(open(url, { endpoint: options.endpoint })).rejects.toThrow(places);
    await expect(open(url)).rejects.toThrow(/no account is named.*AZURE_STORAGE_ACCOUNT/);
  });

  test.for([
    ['AZURE_STORAGE_KEY', 'hushhush'],
    ['AZURE_STORAGE_KEY', 'hush hush!'],
    ['AZURE_STORAGE_CONNECTION_STRING', 'AccountKey=hush'],
  ])('a wrong %s (%s) is named, and not shown', async ([name, secret]) => {
    const { url, options } = await createBucket('azurite');
    vi.stubEnv(name, secret);
    const opening = open(url, { ...options, keyFile: undefined }).then((store) => store.check());
    const error = await opening.catch((error) => error);
    expect(error).toMatchObject({ name: 'UserError', message: expect.stringContaining(name) });
    expect(error.message).not.toContain('hush');
  });
});
