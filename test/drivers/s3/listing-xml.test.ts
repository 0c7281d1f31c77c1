import fc from 'fast-check';
import { expect, test } from 'vitest';
import { listedIn, readListing } from '../../../src/drivers/s3/listing-xml.js';
import { Xml } from '../../../src/drivers/s3/xml.js';

const OWNER = '<Owner><ID>0a</ID><DisplayName>me</DisplayName></Owner>';
const entry = (key, quote = '&quot;', end = '<StorageClass>GLACIER</StorageClass>') =>
  `<Contents><Key>${key}</Key><LastModified>2026-01-02T03:04:05.000Z</LastModified>` +
  `<ETag>${quote}0f-2${quote}</ETag><Size>7</Size>${end}</Contents>`;

const unquoted = (listed) => ({ ...listed, etag: listed.etag?.replaceAll('"', '') });
const entriesIn = ({ plain, xml }) =>
  xml.closes('List') ? [...plain, ...Array.from(xml.elements('Contents'), listedIn)].map(unquoted) : 'malformed';

test("the entries of Amazon, MinIO and Ceph are plain, and a key with markup is the general parser's", () => {
  const plain = [entry('a'), entry('b', '&#34;', OWNER), entry('c', '"', `${OWNER}<Type>Normal</Type>`)];
  const listing = readListing(Buffer.from(`<List>${plain.join('')}${entry('d&amp;')}${entry('e')}</List>`));
  expect(listing.plain).toHaveLength(3);
  expect(entriesIn(listing).map(({ key, etag }) => `${key} ${etag}`)).toEqual(
    ['a', 'b', 'c', 'd&', 'e'].map((key) => `${key} 0f-2`),
  );
});

test('it reads what the general parser does', () => {
  const pieces = [
    entry('a'),
    entry('b c', '"', OWNER),
    entry('é'),
    '<!--',
    '-->',
    '<Contents>',
    '</Contents>',
    '</List>',
  ];
  const property = fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 5 }), (chosen) => {
    const body = Buffer.from(`<List><Prefix>é</Prefix>${chosen.join('')}</List>`);
    expect(entriesIn(readListing(body))).toEqual(entriesIn({ plain: [], xml: new Xml(body) }));
  });
  const examples = [[['<!--', entry('a'), '-->']], [['</List>', entry('a'), '<!--']]];
  fc.assert(property, { seed: 1, numRuns: 500, examples });
});
