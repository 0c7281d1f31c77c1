import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { ContainerSASPermissions } from '@azure/storage-blob';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { available, createBucket } from '../support/buckets.js';
import { ACCOUNT, ACCOUNT_KEY } from '../support/servers/azurite.js';
import { setUp } from './azure-set-up.js';
import { contents, failure, kindOf, listAll, NO_DETAILS, open, put } from '../store/helpers.js';
import { scratchFile } from './http-stand-in.js';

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
