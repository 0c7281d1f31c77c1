import { driverContract } from '../store/contract.js';
import { put } from '../store/helpers.js';
import { bucket, mirrorOf, poolOf, tiersOf } from './stores.js';

const PARTS = { minPartSize: 16 };
const S3_LIKE = { multipart: PARTS, pageSize: 3 };
const AZURE_LIKE = {
  opaque: true,
  multipart: { ...PARTS, detailsAtCompletion: true },
  pageSize: 2,
  startAfter: false,
  detailsInListings: true,
  maxDeleteBatch: 2,
};
const pair = () => [bucket(S3_LIKE), bucket(AZURE_LIKE)];

/** Seeds the members in turn, unless one has the key. */
function spread(driver, members) {
  let turn = 0;
  async function seed(key, bytes) {
    const keys = await Promise.all(members.map((member) => member.keys()));
    const holder = members.find((_, index) => keys[index].includes(key));
    return put((holder ?? members[turn++ % members.length]).direct, key, bytes);
  }
  return { driver, seed };
}

driverContract('tiers', () => {
  const members = pair();
  return spread(tiersOf(...members).driver, members);
});

driverContract('tiers whose every file has gone cold', () => {
  const { driver, move } = tiersOf(...pair());
  async function putAndMove(key, ...rest) {
    const { version } = await driver.put(key, ...rest);
    if (key.endsWith('/') || /\/\.*\/|\/\.\.$/.test(key)) return { key, version, size: (await driver.head(key)).size };
    await move(key, 'cold');
    return driver.head(key);
  }
  // A move adds the file's time to its metadata, and marks its directory.
  const withoutTime = ({ details: { headers, metadata }, ...object }) => {
    const { mtime, ...others } = metadata;
    return { ...object, details: { headers, metadata: /^\d+$/.test(mtime) ? others : metadata } };
  };
  return { driver: { ...driver, put: putAndMove, head: (...args) => driver.head(...args).then(withoutTime) } };
});

driverContract('mirror', () => mirrorOf(...pair()));

driverContract('pool', () => {
  const members = [...pair(), bucket({ ...S3_LIKE, sortedListing: false, startAfter: false })];
  return spread(poolOf(members).driver, members);
});

driverContract('a pool of tiers and a mirror', () =>
  poolOf([tiersOf(...pair()).driver, mirrorOf(...pair()).driver], { height: 2 }),
);

driverContract('a mirror of a pool and tiers', () =>
  mirrorOf(poolOf(pair()).driver, tiersOf(...pair()).driver, { height: 2 }),
);

driverContract('tiers of a mirror and a pool', () =>
  tiersOf(mirrorOf(...pair()).driver, poolOf(pair()).driver, { height: 2 }),
);
