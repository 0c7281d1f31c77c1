// Path style and virtual-host style. A stand-in proxy takes the requests, so that no host name is looked up.
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { UserError } from '../../../src/support/user-error.js';
import { NO_DETAILS, open, put } from '../../store/helpers.js';
import { listing, refusal, scriptedServer, tag } from './stand-ins.js';

afterEach(() => vi.unstubAllEnvs());

const ENDPOINT = 'http://store.invalid:9000';
const GET = { method: 'GET', seconds: 60 };

async function behindProxy(url, answer) {
  const { endpoint, requests } = await scriptedServer(answer);
  vi.stubEnv('HTTP_PROXY', endpoint);
  const store = await open(url, { endpoint: ENDPOINT });
  onTestFinished(() => store.close());
  return { ...store, requests, urls: () => requests.map(({ path }) => path) };
}

test.for([
  ['auto', 'http://store.invalid:9000/photos/a%20b'],
  ['path', 'http://store.invalid:9000/photos/a%20b'],
  ['virtual', 'http://photos.store.invalid:9000/a%20b'],
])('with addressing=%s, requests and links go to %s', async ([addressing, url]) => {
  const body = tag('InitiateMultipartUploadResult', tag('UploadId', 'id'));
  const { driver, identity, requests, urls } = await behindProxy(`s3://photos?addressing=${addressing}`, () => ({
    body,
  }));
  await put(driver, 'a b');
  await driver.beginUpload('a b', { details: NO_DETAILS });
  const link = await driver.sign('a b', GET);
  expect(new Set([...urls(), link.url.split('?')[0], driver.publicUrl('a b')])).toEqual(new Set([url]));
  expect(new Set(requests.map(({ headers }) => headers.host))).toEqual(new Set([new URL(url).host]));
  expect(identity).toBe('s3://store.invalid:9000/photos/');
});

test.for([
  ['photos?endpoint=https://oss-cn-shanghai.aliyuncs.com', 'photos.oss-cn-shanghai.aliyuncs.com'],
  ['photos?endpoint=https://s3.oss-eu-central-1.aliyuncs.com', 'photos.s3.oss-eu-central-1.aliyuncs.com'],
  ['photos-125?endpoint=https://cos.ap-guangzhou.myqcloud.com', 'photos-125.cos.ap-guangzhou.myqcloud.com'],
  ['photos?endpoint=https://s3-fips.us-east-2.amazonaws.com', 'photos.s3-fips.us-east-2.amazonaws.com'],
  ['photos?endpoint=https://s3.dualstack.eu-west-1.amazonaws.com', 'photos.s3.dualstack.eu-west-1.amazonaws.com'],
  ['photos?endpoint=https://s3-accelerate.amazonaws.com', 'photos.s3-accelerate.amazonaws.com'],
  ['a.b?endpoint=https://s3.dualstack.eu-west-1.amazonaws.com', 's3.dualstack.eu-west-1.amazonaws.com/a.b'],
  ['photos?endpoint=https://oss-cn-shanghai.aliyuncs.com&addressing=path', 'oss-cn-shanghai.aliyuncs.com/photos'],
  ['photos?region=eu-west-1', 'photos.s3.eu-west-1.amazonaws.com'],
  ['photos?region=eu-west-1&addressing=path', 's3.eu-west-1.amazonaws.com/photos'],
  ['photos--apne1-az4--x-s3', 'photos--apne1-az4--x-s3.s3express-apne1-az4.ap-northeast-1.amazonaws.com'],
  ['photos--usw2-lax1-az1--x-s3', 'photos--usw2-lax1-az1--x-s3.s3express-usw2-lax1-az1.us-west-2.amazonaws.com'],
])('s3://%s is at %s', async ([source, address]) => {
  expect((await open(`s3://${source}`)).driver.publicUrl('k')).toBe(`https://${address}/k`);
});

test.for([
  ['photos?addressing=virtual&endpoint=http://127.0.0.1:9000', /127.0.0.1:9000 is an IP address/],
  ['photos?addressing=virtual&endpoint=http://[::1]:9000', /is an IP address/],
  [`My_Photos?addressing=virtual&endpoint=${ENDPOINT}`, /"My_Photos" cannot be part of a host name/],
  ['a.b.c?addressing=virtual', /"a.b.c" cannot be part of a host name/],
  ['photos--use1-az4--x-s3?addressing=path', /directory bucket takes no path-style/],
  ['photos?addressing=host', /auto.*path.*virtual/],
])('s3://%s is refused', async ([source, message]) => {
  const error = await open(`s3://${source}`).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UserError);
  expect(error.message).toMatch(message);
});

const refusingPaths = (refused) => (request) => (request.path.startsWith(ENDPOINT) ? refused : listing());

test.for([
  refusal(403, 'SecondLevelDomainForbidden'),
  refusal(403, 'PathStyleDomainForbidden'),
  refusal(400, 'InvalidRequest', tag('Message', 'Virtual host domain is required while accessing a specific bucket.')),
])('auto changes style for good when the store says so, even to a HEAD (%#)', async (refused) => {
  const headers = { 'x-amz-request-id': '1' };
  const { driver, urls } = await behindProxy('s3://photos', refusingPaths({ ...refused, headers }));
  await Promise.all([driver.head('a'), driver.list({ prefix: '' })]);
  const sent = urls().length;
  await put(driver, 'b');
  expect([...urls().slice(sent), driver.publicUrl('b')]).toEqual(Array(2).fill('http://photos.store.invalid:9000/b'));
});

test.for([
  ['s3://photos?addressing=path', /host name, but --addressing path forbids that/],
  ['s3://My_Photos', /host name, but "My_Photos" cannot be part of a host name/],
])('%s cannot change style, and says why', async ([url, message]) => {
  const { check, requests } = await behindProxy(url, refusingPaths(refusal(403, 'SecondLevelDomainForbidden')));
  await expect(check()).rejects.toThrow(message);
  expect(requests).toHaveLength(1);
});
